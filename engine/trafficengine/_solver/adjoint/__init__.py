"""The discrete adjoint of the scheme (Goatin, Klar and Mezquita-Nieto, arXiv:2604.00670, section 4).

A run is x[k + 1] = f(x[k], u[k]), with the state x and the inputs u, and the objective is J = Σ j(x[k]). From the last
step back,

    x_bar[k] = (∂f/∂x)ᵀ x_bar[k + 1] + ∂j/∂x          u_bar[k] = (∂f/∂u)ᵀ x_bar[k + 1]

`x_bar` stands for ∂J/∂x throughout. A function named `..._vjp` or `reverse_...` is the vector-Jacobian product of the
forward function of that name. At a kink, the derivative is that of the branch which the value took.
"""
