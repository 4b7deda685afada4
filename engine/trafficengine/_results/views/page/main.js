// Joins the maps, the road panel and the controls. Every change goes through `update`.

const PLAY_SECONDS = 15; // for the whole run
const ZOOM_STEP = 1.6;

const data = await unpack(JSON.parse(byId("data").textContent));
const times = [...new Set(data.scenes.flatMap((scene) => scene.times))].sort((a, b) => a - b);
const view = { layer: data.first_layer, field: "", time: times[nearestFrame(times, data.first_time)], road: null };
const camera = { x: 0, y: 0, scale: 1 };
const captions = data.scenes.length > 1 ? ["Before", "After"] : [""];
const maps = data.scenes.map((scene, index) => new RoadMap(scene, camera, captions[index]));
const whole = data.scenes.reduce((box, { points }) => bounds(points, 0, points.length / 2, box), undefined);
let drawing = 0;
let playing = 0;

function update(changes = {}) {
  Object.assign(view, changes);
  drawing ||= requestAnimationFrame(() => {
    drawing = 0;
    for (const map of maps) map.draw(view, data);
    showRoad(data.scenes, view.road, view.time);
    byId("time").value = times.indexOf(view.time);
    byId("clock").textContent = clock(view.time ?? 0);
    byId("viewer").setAttribute("aria-busy", "false");
  });
}

function fittingScale([west, south, east, north]) {
  const { clientWidth, clientHeight } = maps[0].canvas;
  return 0.9 * Math.min(clientWidth / (east - west || 1), clientHeight / (north - south || 1));
}

function lookAt(box, scale = fittingScale(box)) {
  Object.assign(camera, { x: (box[0] + box[2]) / 2, y: (box[1] + box[3]) / 2, scale });
  update();
}

/** The place that is `right` and `down` pixels from the middle stays where it is. */
function zoom(factor, right = 0, down = 0) {
  const fitting = fittingScale(whole);
  const scale = Math.min(Math.max(camera.scale * factor, fitting / 4), Math.max(20, 8 * fitting));
  const shift = 1 / camera.scale - 1 / scale;
  Object.assign(camera, { x: camera.x + right * shift, y: camera.y - down * shift, scale });
  update();
}

function goToRoad(name) {
  const map = maps.find(({ scene }) => scene.roads.id.includes(name));
  const box = bounds(map.scene.points, ...map.pointsOf(map.scene.roads.id.indexOf(name)));
  const near = Math.min(fittingScale(box) / 3, 60 / map.scene.block);
  if (near > fittingScale(whole)) lookAt(box, near);
  else lookAt(whole);
  update({ road: name });
  byId("viewer").scrollIntoView({ block: "nearest" });
}

/** One pointer pans or clicks, and two pinch. */
function listenToPointers(map) {
  const [{ canvas, scene }, pointers, tip] = [map, new Map(), byId("tip")];
  let travelled = 0;
  const spread = ([a, b] = pointers.values()) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY) || 1;
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, event);
    travelled = 0;
  };
  canvas.onpointermove = (event) => {
    const last = pointers.get(event.pointerId);
    const road = last ? -1 : map.roadAt(event.offsetX, event.offsetY);
    Object.assign(tip, { hidden: road < 0, textContent: road < 0 ? "" : roadLabel(scene, road) });
    Object.assign(tip.style, { left: `${event.clientX + 14}px`, top: `${event.clientY + 14}px` });
    canvas.style.cursor = road < 0 ? "" : "pointer";
    if (!last) return;
    const [right, down] = [event.clientX - last.clientX, event.clientY - last.clientY];
    const before = pointers.size === 2 && spread();
    pointers.set(event.pointerId, event);
    travelled += Math.hypot(right, down);
    camera.x -= right / camera.scale / pointers.size;
    camera.y += down / camera.scale / pointers.size;
    zoom(before ? spread() / before : 1);
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.onpointerleave = () => (tip.hidden = true);
  canvas.onclick = (event) => {
    if (travelled < 5) update({ road: scene.roads.id[map.roadAt(event.offsetX, event.offsetY)] ?? null });
  };
  canvas.onwheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    zoom(Math.exp(-pixels / 400), event.offsetX - map.width / 2, event.offsetY - map.height / 2);
  };
}

function showKey(key, scale) {
  if (!scale) return key.replaceChildren();
  const ramp = element("div", "ramp");
  ramp.style.background = `linear-gradient(to right, ${scale.ramp})`;
  const middle = scale.low < 0 ? 0 : scale.high * 0.5 ** (1 / scale.power);
  const texts = [number(scale.low), number(middle), number(scale.high) + (scale.clipped ? "+" : "")];
  const ticks = texts.map((text) => element("span", "", text));
  key.replaceChildren(element("div", "", ramp, element("div", "ticks", ...ticks)), scale.units);
}

/** `choice` is "layer" or "field". */
function offer(choice, scales) {
  const select = byId(choice);
  for (const [name, scale] of Object.entries(scales)) {
    scale.colours = palette(scale.ramp);
    select.append(new Option(scale.title, name));
  }
  select.parentElement.hidden = !Object.keys(scales).length;
  select.value = view[choice] || (Object.keys(scales)[0] ?? "");
  select.onchange = () => {
    showKey(byId(`${choice}-key`), scales[select.value]);
    update({ [choice]: select.value });
  };
  select.onchange();
}

function play(on) {
  clearInterval(playing);
  const next = () => update({ time: times[(times.indexOf(view.time) + 1) % times.length] });
  playing = on ? setInterval(next, Math.min(500, (1000 * PLAY_SECONDS) / times.length)) : 0;
  byId("play").textContent = on ? "Pause" : "Play";
}

byId("maps").append(...maps.map((map) => map.canvas));
const sideBySide = fittingScale(whole);
byId("maps").classList.add("stacked");
byId("maps").classList.toggle("stacked", fittingScale(whole) > 1.2 * sideBySide);
maps.forEach(listenToPointers);
offer("layer", data.layers);
offer("field", data.fields);
byId("player").hidden = !times.length;
byId("play").onclick = () => play(!playing);
byId("time").max = times.length - 1;
byId("time").oninput = (event) => {
  play(false);
  update({ time: times[event.target.value] });
};
byId("zoom-in").onclick = () => zoom(ZOOM_STEP);
byId("zoom-out").onclick = () => zoom(1 / ZOOM_STEP);
byId("zoom-fit").onclick = () => lookAt(whole);
byId("search").oninput = (event) => showFound(data.scenes, event.target.value);
document.onclick = (event) => {
  const button = event.target.closest("[data-road]");
  if (!button) return;
  goToRoad(button.dataset.road);
  byId("found").replaceChildren();
};
new ResizeObserver(() => update()).observe(byId("maps"));
lookAt(whole);
