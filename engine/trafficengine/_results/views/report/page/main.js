// Joins the maps, the panel and the controls. Every change goes through `update`.

const PLAY_SECONDS = 15; // for the whole run
const BLOCKS = 8; // usual roads that fit across the closest view of a place

const data = await unpack(JSON.parse(byId("data").textContent));
const times = data.scenes.findLast((scene) => scene.times.length)?.times ?? []; // the borders of the slider's intervals
const view = { layer: data.first_layer, field: "", time: middleAt(data.first_time), chosen: null };
const camera = { x: 0, y: 0, scale: 1, box: null }; // it keeps to a box until the reader moves it
const captions = data.scenes.length > 1 ? ["Before", "After"] : [""];
const maps = data.scenes.map((scene, index) => new RoadMap(scene, camera, captions[index]));
const whole = data.scenes.reduce((box, { points }) => bounds(points, 0, points.length / 2, box), undefined);
let drawing = 0;
let playing = 0;

/** The view's time is always the middle of an interval, since another result's borders may differ a little. */
function middleOf(interval) {
  return (times[interval] + times[interval + 1]) / 2;
}

function middleAt(time) {
  return middleOf(intervalAt({ times }, time));
}

function update(changes = {}) {
  Object.assign(view, changes);
  drawing ||= requestAnimationFrame(() => draw());
}

/** A layer that only one result has, such as the change, gets the whole stage. */
function draw(sharpness = devicePixelRatio) {
  drawing = 0;
  const shown = maps.filter(({ scene }) => scene.layers[view.layer]);
  for (const map of maps) [map.canvas.hidden, map.isAlone] = [!shown.includes(map), shown.length < 2];
  const { clientWidth, clientHeight } = byId("maps");
  byId("maps").classList.toggle("stacked", (whole[2] - whole[0]) * clientHeight > 1.2 * (whole[3] - whole[1]) * clientWidth);
  if (camera.box) {
    const [west, south, east, north] = camera.box;
    Object.assign(camera, { x: (west + east) / 2, y: (south + north) / 2, scale: fittingScale(camera.box) });
  }
  for (const map of shown) map.draw(view, data, sharpness);
  for (const history of byId("histories").children) history.showTime(view.time);
  const interval = times.length ? intervalText({ times }, intervalAt({ times }, view.time)) : "";
  byId("time").value = intervalAt({ times }, view.time) + 1;
  byId("time").ariaValueText = byId("clock").textContent = interval;
  byId("when").textContent = changesWithTime(shown[0].scene.layers[view.layer]) ? interval : "";
  byId("viewer").ariaBusy = false;
}

function fittingScale([west, south, east, north]) {
  const { clientWidth, clientHeight } = maps.find((map) => !map.canvas.hidden).canvas;
  return 0.88 * Math.min(clientWidth / (east - west || 1), clientHeight / (north - south || 1));
}

/** At these roads, with some of the streets around them, or at the whole network if that is hardly more. */
function lookAt(ids) {
  let box;
  for (const map of maps) {
    for (const road of roadsIn(map.scene, ids)) box = bounds(map.scene.points, ...map.pointsOf(road), box);
  }
  const room = (axis) => Math.max(BLOCKS * Math.max(data.scenes[0].block, LEAST_BLOCK / 2) - (box[axis + 2] - box[axis]), 0) / 2;
  box &&= [box[0] - room(0), box[1] - room(1), box[2] + room(0), box[3] + room(1)];
  camera.box = box && fittingScale(box) > 1.15 * fittingScale(whole) ? box : whole;
  update();
}

/** A place that is chosen `from` an element takes the focus, and gives it back on Escape. */
function choose(place) {
  update({ chosen: place, time: place?.time ? middleAt(+place.time) : view.time });
  showPanel(place);
  byId("found").replaceChildren();
  if (place?.from) byId("road-name").focus({ preventScroll: true });
}

function goTo(place, from) {
  lookAt(place.ids);
  choose({ ...place, from });
  byId("viewer").scrollIntoView({ block: "start" });
}

function goBack() {
  const from = view.chosen?.from;
  choose(null);
  from?.focus();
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
  select.value = view[choice];
  select.onchange = () => {
    showKey(byId(`${choice}-key`), scales[select.value]);
    update({ [choice]: select.value });
  };
  select.onchange();
}

function play(on) {
  clearInterval(playing);
  const next = () => update({ time: middleOf((intervalAt({ times }, view.time) + 1) % (times.length - 1)) });
  playing = on ? setInterval(next, Math.min(500, (1000 * PLAY_SECONDS) / times.length)) : 0;
  byId("play").textContent = on ? "Pause" : "Play";
}

/** A canvas is not drawn again for the paper by itself, so the maps take their printed size first. */
function setPrinting(on) {
  document.body.classList.toggle("printing", on);
  draw(on ? 3 : undefined);
}

byId("maps").append(...maps.map((map) => map.canvas));
maps.forEach(listenToPointers);
maps.forEach(listenToKeys);
listenToSearch();
offer("layer", data.layers);
offer("field", data.fields);
for (const key of byId("marks").children) key.hidden = ![...places.values()].some(({ mark }) => mark === key.className);
byId("player").hidden = !times.length;
byId("play").onclick = () => play(!playing);
byId("time").max = times.length - 1;
byId("time").oninput = (event) => {
  play(false);
  update({ time: middleOf(event.target.value - 1) });
};
byId("zoom-in").onclick = () => zoom(ZOOM_STEP);
byId("zoom-out").onclick = () => zoom(1 / ZOOM_STEP);
byId("zoom-fit").onclick = () => lookAt([]);
byId("back").onclick = goBack;
byId("viewer").addEventListener("keydown", (event) => event.key === "Escape" && goBack());
for (const [button, place] of places) button.onclick = () => goTo(place, button);
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));
new ResizeObserver(() => update()).observe(byId("maps"));
showPanel(null);
lookAt([...places.values()].filter((place) => "opening" in place).flatMap((place) => place.ids));
