// Unpacks what payload.py packed, and writes numbers and times as words.py does.

const LEVELS = 64; // of colour; the level after the last means "no value"
const NO_VALUE = [223, 227, 232];
const ARRAYS = { uint8: Uint8Array, int16: Int16Array, int32: Int32Array, float32: Float32Array };

async function unpack(value) {
  if (value === null || typeof value !== "object") return value;
  if (value.packed) {
    const text = atob(value.data);
    const bytes = new Uint8Array(text.length).map((_, index) => text.charCodeAt(index));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new ARRAYS[value.packed](await new Response(stream).arrayBuffer());
  }
  for (const key of Object.keys(value)) {
    if (typeof value[key] === "object") value[key] = await unpack(value[key]);
  }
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

/** The index of the time that is nearest. */
function nearestFrame(times, time) {
  return times.reduce((best, each, index) => (Math.abs(each - time) < Math.abs(times[best] - time) ? index : best), 0);
}

/** One frame of an array that has `size` values a frame, or the only one if it does not change. */
function frameOf(values, size, frame) {
  return values.length > size ? values.subarray(frame * size, (frame + 1) * size) : values;
}

function number(value) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  const digits = size >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  const text = size > 0 && size < 1e-4 ? size.toExponential(1) : size.toLocaleString("en", digits);
  return (value < 0 ? "−" : "") + text;
}

function clock(seconds) {
  const whole = Math.round(Math.abs(seconds));
  const padded = (count) => String(count % 60).padStart(2, "0");
  return `${seconds <= -0.5 ? "−" : ""}${Math.floor(whole / 3600)}:${padded(Math.floor(whole / 60))}:${padded(whole)}`;
}

function byId(id) {
  return document.getElementById(id);
}

/** Children that are strings become text, never markup. */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function roadLabel(scene, road) {
  return scene.roads.name[road] || scene.roads.id[road];
}
