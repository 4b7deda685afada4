// What a map shows beside its colours: changed and closed roads, pins, and street names.
// The page's own buttons say what to mark; see `place` in markup.py.

const PIN_RADIUS = 10;
const [NAMES_FROM, LEAST_BLOCK] = [40, 90]; // names show from so many pixels to a block, of at least so many metres
const NAMES_APART = 320; // pixels between two of the same name
const [RED, VIOLET] = ["#b3204f", "#b9a3e8"];

const places = new Map(
  [...document.querySelectorAll("[data-roads]")].map((button) => {
    const { roads, spans, at = 1, time, ...looks } = button.dataset;
    const title = button.lastChild.textContent;
    return [button, { ...looks, title, ids: JSON.parse(roads), spans: spans && JSON.parse(spans), at: +at, time }];
  }),
);

/** Changes and closures are the last result's, but for roads that only the first has. */
function marked({ scene }, wanted) {
  const last = data.scenes.at(-1);
  return [...places.values()]
    .filter((place) => wanted(place) && (scene === last || !place.mark || !roadsIn(last, place.ids).length))
    .map((place) => ({ place, roads: roadsIn(scene, place.ids) }))
    .filter(({ roads }) => roads.length);
}

function drawChanged(map) {
  map.strokeRoads(marked(map, (place) => place.mark === "changed").flatMap(({ roads }) => roads), VIOLET, 7);
}

/** A closed road is dashed while it is closed. */
function drawClosures(map, time) {
  const [start, end] = map.scene.times.slice(intervalAt(map.scene, time));
  for (const { roads } of marked(map, ({ spans }) => spans?.some(([from, to]) => !(from >= end || to <= start)))) {
    map.strokeRoads(roads, "white", 0.5);
    map.pen.save();
    map.pen.lineCap = "butt";
    map.pen.setLineDash([4, 3]);
    map.strokeRoads(roads, INK, 0.5);
    map.pen.restore();
  }
}

/** Each leans away from those before it, and lies under them. Gives the boxes that they take. */
function drawPins(map) {
  const { pen } = map;
  map.pins = [];
  for (const { place, roads } of marked(map, (place) => place.pin || place.spans)) {
    const foot = place.spans ? map.pixelOn(roads[roads.length >> 1], 0.5) : map.pixelOn(roads[0], place.at);
    const [reach, radius] = "dot" in place ? [0, 4] : [1.9 * PIN_RADIUS, PIN_RADIUS];
    const around = [0, 1, -1, 2, -2, 3].map((turn) => [reach * Math.sin(1.1 * turn), -reach * Math.cos(1.1 * turn)]);
    const heads = around.map(([right, down]) => ({ x: foot[0] + right, y: foot[1] + down }));
    const isFree = ({ x, y }) => !reach || map.pins.every((pin) => Math.hypot(pin.x - x, pin.y - y) > 2 * radius);
    map.pins.push({ place, foot, radius, ...(heads.find(isFree) ?? heads[0]) });
  }
  Object.assign(pen, { font: "600 11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  for (const { place, x, y, radius, foot } of map.pins.toReversed()) {
    const disc = new Path2D();
    disc.arc(x, y, radius, 0, 2 * Math.PI);
    map.stroke(new Path2D(`M${x} ${y}L${foot}`), INK, 1.5);
    map.stroke(disc, "white", 3);
    pen.fillStyle = place.spans || "poor" in place ? RED : INK;
    pen.fill(disc);
    pen.fillStyle = "white";
    if (place.spans) pen.fillRect(x - 6, y - 1.5, 12, 3); // the sign for no entry
    else if (radius === PIN_RADIUS) pen.fillText(place.pin, x, y + 0.5);
  }
  return map.pins.map(({ x, y, radius }) => [x - radius, y - radius, x + radius, y + radius]);
}

/** Along the longest roads first, where a name is clear of what is `taken`. */
function drawStreetNames(map, taken) {
  const { pen, scene } = map;
  if (Math.max(scene.block, LEAST_BLOCK) * map.camera.scale < NAMES_FROM) return;
  const rank = (road) => scene.totals.length[road] * scene.weight[road];
  scene.namedRoads ??= [...scene.weight.keys()].filter((road) => scene.roads.named[road]).sort((a, b) => rank(b) - rank(a));
  map.names = [];
  Object.assign(pen, { font: "11px system-ui, sans-serif", fillStyle: INK, strokeStyle: "white", lineWidth: 3 });
  for (const road of scene.namedRoads) {
    const [[x, y], name] = [map.pixelOn(road, 0.5), scene.roads.street[road]];
    if (x < 0 || y < 0 || x > map.width || y > map.height) continue;
    if (map.names.some((other) => other.name === name && Math.hypot(other.x - x, other.y - y) < NAMES_APART)) continue;
    const [[fromX, fromY], [toX, toY]] = [map.pixelOn(road, 0.35), map.pixelOn(road, 0.65)];
    const [angle, half] = [Math.atan((toY - fromY) / (toX - fromX)) || 0, pen.measureText(name).width / 2];
    const [cos, sin, aside] = [Math.cos(angle), Math.sin(angle), 1.5 * map.lineWidth + 7];
    const [atX, atY, across, down] = [x + aside * sin, y - aside * cos, half * cos + 6, half * Math.abs(sin) + 6];
    const box = [atX - across, atY - down, atX + across, atY + down];
    if (box[0] < 0 || box[1] < 0 || box[2] > map.width || box[3] > map.height) continue;
    if (taken.some((other) => other[0] < box[2] && box[0] < other[2] && other[1] < box[3] && box[1] < other[3])) continue;
    taken.push(box);
    map.names.push({ name, x, y });
    pen.save();
    pen.transform(cos, sin, -sin, cos, atX, atY);
    pen.strokeText(name, 0, 0);
    pen.fillText(name, 0, 0);
    pen.restore();
  }
}
