// How pointers and keys work a map. The page keeps the wheel and one finger's swipe, so that it always scrolls.

const ZOOM_STEP = 1.6;
const KEY_STEP = 60; // pixels
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

function pan(right, down) {
  Object.assign(camera, { x: camera.x - right / camera.scale, y: camera.y + down / camera.scale, box: null });
  update();
}

/** The place that is `right` and `down` pixels from the middle stays where it is. */
function zoom(factor, right = 0, down = 0) {
  const fitting = fittingScale(whole);
  const scale = Math.min(Math.max(camera.scale * factor, fitting / 4), Math.max(20, 8 * fitting));
  const shift = 1 / camera.scale - 1 / scale;
  Object.assign(camera, { x: camera.x + right * shift, y: camera.y - down * shift, scale, box: null });
  update();
}

/** The pin or the road at a pixel, as a place with the text for a tip. */
function placeAt(map, x, y, reach) {
  const pin = map.pins.find((each) => Math.hypot(each.x - x, each.y - y) <= each.radius + 1);
  if (pin) return { ...pin.place, tip: pin.place.title };
  const [cell, { scene }] = [map.cellAt(x, y, reach), map];
  if (cell < 0) return null;
  const [title, id] = [scene.roads.street[map.cellRoad[cell]], scene.roads.id[map.cellRoad[cell]]];
  const [value, scale] = [map.valueAt(view.layer, intervalAt(scene, view.time), cell), data.layers[view.layer]];
  return { title, ids: [id], tip: `${title} · ${scale.title} ${number(value)} ${scale.units}`.trim() };
}

/** A mouse pans or clicks, and two fingers pan and pinch. */
function listenToPointers(map) {
  const [{ canvas }, pointers] = [map, new Map()];
  let travelled = 0;
  const spread = ([a, b] = pointers.values()) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY) || 1;
  offerTip(canvas, (event) => (event.buttons ? "" : (placeAt(map, event.offsetX, event.offsetY)?.tip ?? "")));
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, event);
    travelled = 0;
  };
  canvas.onpointermove = (event) => {
    const last = pointers.get(event.pointerId);
    if (!last) return;
    const [right, down] = [event.clientX - last.clientX, event.clientY - last.clientY];
    const before = pointers.size === 2 && spread();
    pointers.set(event.pointerId, event);
    travelled += Math.hypot(right, down);
    if (before || event.pointerType !== "touch") pan(right / pointers.size, down / pointers.size);
    if (before) zoom(spread() / before);
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.addEventListener("touchmove", (event) => event.touches.length > 1 && event.preventDefault(), { passive: false });
  canvas.onclick = (event) => travelled < 5 && choose(placeAt(map, event.offsetX, event.offsetY));
  canvas.onwheel = (event) => {
    if (!(event.ctrlKey || event.metaKey)) return; // a touchpad's pinch comes with Ctrl too
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    zoom(Math.exp(-pixels / 200), event.offsetX - map.width / 2, event.offsetY - map.height / 2);
  };
}

function listenToKeys(map) {
  map.canvas.onfocus = map.canvas.onblur = () => update();
  map.canvas.onkeydown = (event) => {
    const { key } = event;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (key in ARROWS) pan(...ARROWS[key].map((way) => way * KEY_STEP));
    else if (["+", "=", "-"].includes(key)) zoom(key === "-" ? 1 / ZOOM_STEP : ZOOM_STEP);
    else if (key === "Enter") choose({ ...placeAt(map, map.width / 2, map.height / 2, Infinity), from: map.canvas });
    else return;
    event.preventDefault();
  };
}

/** Enter takes the first that is found, and the arrows step through them. */
function listenToSearch() {
  const [search, found] = [byId("search"), byId("found")];
  search.oninput = () => showFound(search.value);
  search.onkeydown = found.onkeydown = (event) => {
    const stops = [search, ...found.children];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) stops[stops.indexOf(event.target) + step]?.focus();
    else if (event.key === "Enter" && event.target === search) stops[1]?.click();
    else return;
    event.preventDefault();
  };
}
