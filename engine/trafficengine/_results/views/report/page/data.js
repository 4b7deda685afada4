// Unpacks what payload.py packed.

const LEVELS = 64; // of colour; the level after the last means "no value"
const NO_VALUE = [223, 227, 232];
const NO_STEPS = -32768;
const ARRAYS = { int16: Int16Array, int32: Int32Array, float32: Float32Array };

async function unpack(value) {
  if (value === null || typeof value !== "object") return value;
  if (value.packed) {
    const text = atob(value.data);
    const bytes = new Uint8Array(text.length);
    for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new ARRAYS[value.packed](await new Response(stream).arrayBuffer());
  }
  const nested = Object.keys(value).filter((key) => typeof value[key] === "object");
  await Promise.all(nested.map(async (key) => (value[key] = await unpack(value[key]))));
  return value;
}

/** [red, green, blue] for each level. */
function palette(ramp) {
  const stops = ramp.map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  const colours = Array.from({ length: LEVELS }, (_, level) => {
    const place = (level / (LEVELS - 1)) * (stops.length - 1);
    const stop = Math.min(Math.floor(place), stops.length - 2);
    return stops[stop].map((low, channel) => Math.round(low + (stops[stop + 1][channel] - low) * (place - stop)));
  });
  return [...colours, NO_VALUE];
}

/** The interval that a time lies in, or ends. A scene's `times` are the borders of its intervals. */
function intervalAt({ times }, time) {
  const next = times.findIndex((each) => each >= time);
  return Math.max((next < 0 ? times.length - 1 : next) - 1, 0);
}

function intervalText({ times }, interval) {
  return `${clock(times[interval])}–${clock(times[interval + 1])}`;
}

function changesWithTime({ step, steps }) {
  return steps.length > step.length;
}

/** The value of a series at one place, which is a road, a cell or a pixel. */
function valueOf(series, interval, place) {
  const count = series.steps[(changesWithTime(series) ? interval * series.step.length : 0) + place];
  return count === NO_STEPS ? NaN : count * series.step[place];
}

function levelOf(value, { low, high, power }) {
  if (Number.isNaN(value)) return LEVELS;
  const part = Math.sign(value) * Math.min(Math.abs(value) / high, 1) ** power;
  return Math.round((low ? (part + 1) / 2 : Math.max(part, 0)) * (LEVELS - 1));
}

/** The numbers in a scene of those of these roads that it has. */
function roadsIn(scene, ids) {
  scene.numbers ??= new Map(scene.roads.id.map((id, road) => [id, road]));
  return ids.map((id) => scene.numbers.get(id)).filter((road) => road !== undefined);
}
