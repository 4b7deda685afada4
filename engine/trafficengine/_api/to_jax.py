"""A `Function` as one that JAX can transform. The simulation stays outside XLA, behind callbacks."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError


def as_jax(
    evaluate: Callable[[Any, bool], dict[str, Any]],
    vjp: Callable[[Any, dict[str, Any]], Any],
    size: int,
    shapes: dict[str, tuple[int, ...]],
) -> Callable[[Any], dict[str, Any]]:
    """From `size` controls to outputs of these `shapes`. `evaluate(x, True)` stores its run for `vjp(x, weights)`.

    The callbacks get whole batches. The last run of one is stored, and is the first to be swept.
    """
    try:
        import jax
    except ImportError:
        raise InputError('JAX is not installed; run: pip install "trafficengine[jax]"') from None

    callback = partial(jax.pure_callback, vmap_method="broadcast_all")

    def simulate(record: bool, batch: Any) -> dict[str, Any]:
        batch = np.asarray(batch)
        outputs = {key: np.empty(batch.shape[:-1] + shape, batch.dtype) for key, shape in shapes.items()}
        places = list(np.ndindex(batch.shape[:-1]))
        for at in places:
            for key, value in evaluate(batch[at], record and at == places[-1]).items():
                outputs[key][at] = value
        return outputs

    def sweep(batch: Any, weights: dict[str, Any]) -> Any:
        batch, weights = np.asarray(batch), {key: np.asarray(each) for key, each in weights.items()}
        gradient = np.empty_like(batch)
        for at in reversed(list(np.ndindex(batch.shape[:-1]))):
            gradient[at] = vjp(batch[at], {key: each[at] for key, each in weights.items()})
        return gradient

    # Made once each, and compiled: JAX would compile anew for every new callback that it meets outside `jit`.
    def forward(record: bool) -> Any:
        def outputs(x: Any) -> Any:
            like = {key: jax.ShapeDtypeStruct(shape, x.dtype) for key, shape in shapes.items()}
            return callback(partial(simulate, record), like, x)

        return jax.jit(outputs)

    plain, recording = forward(False), forward(True)
    backward = jax.jit(lambda x, weights: callback(sweep, jax.ShapeDtypeStruct(x.shape, x.dtype), x, weights))
    differentiable = jax.custom_vjp(lambda x: plain(x))
    differentiable.defvjp(lambda x: (recording(x), x), lambda x, weights: (backward(x, weights),))

    def outputs_at(x: Any) -> dict[str, Any]:
        x = jax.numpy.asarray(x)
        if x.shape != (size,):
            raise InputError(
                f"the controls have the shape {x.shape}; give ({size},), like `initial`, and use jax.vmap for a batch"
            )
        return differentiable(x.astype(jax.numpy.result_type(x, float)))

    return outputs_at
