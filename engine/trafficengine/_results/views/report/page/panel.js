// The panel beside the map: the totals and histories of the chosen roads or of all, and the search for a street.

const CHART = { width: 260, height: 58, top: 5, bottom: 44, left: 36 };
const MOST_FOUND = 8;
const PLAIN_LETTERS = { ß: "ss", æ: "ae", œ: "oe", ø: "o", đ: "d", ð: "d", ł: "l", ı: "i", þ: "th" };

function svgElement(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function sum(roads, of) {
  return roads.reduce((total, road) => total + (of(road) || 0), 0);
}

/** Each is [title, units, a value for each interval]. Flow is the mean along the roads, in one direction. */
function historiesOf({ layers, totals, times }, roads) {
  const over = (of) => times.slice(1).map((_, interval) => sum(roads, (road) => of(interval, road)));
  const km = (road) => totals.simulated_km[road];
  const vehicles = (interval, road) => valueOf(layers.density, interval, road) * km(road);
  const [present, length] = [over(vehicles), sum(roads, km)];
  const driven = over((interval, road) => vehicles(interval, road) * valueOf(layers.speed, interval, road));
  const flow = over((interval, road) => (valueOf(layers.flow, interval, road) * km(road)) / length);
  return [
    ["Speed", "km/h", driven.map((value, interval) => value / present[interval])],
    [roads.length > 1 ? "Mean flow" : "Flow", "veh/h", flow],
    ["On the road", "veh", present],
    ["Waiting to enter", "veh", over((interval, road) => valueOf(layers.waiting, interval, road))],
  ];
}

/** Each is [title, units, value]. */
function factsOf(scene, roads) {
  const total = (name) => (scene.totals[name] ? sum(roads, (road) => scene.totals[name][road]) : NaN);
  const most = (name) => roads.reduce((top, road) => Math.max(top, scene.totals[name]?.[road] ?? NaN), 0);
  const facts = [
    [roads.length > 1 ? "Vehicles where busiest" : "Vehicles", "", most("vehicles")],
    ["Distance driven", "km", total("km")],
    ["Time spent", "h", total("hours")],
    ["Delay", "h", total("delay")],
    ["Mean speed", "km/h", total("km") / total("hours")],
    [roads.length > 1 ? "Length of all" : "Length", "m", total("length")],
  ];
  if (roads.length > 1) return facts;
  const steady = Object.entries(scene.layers).filter(
    ([name, series]) => name !== "delay" && series.steps.length === scene.weight.length,
  );
  const own = steady.map(([name, series]) => [data.layers[name].title, data.layers[name].units, valueOf(series, 0, roads[0])]);
  return [...facts, ["Free speed", "km/h", most("speed")], ...own];
}

/** With two curves, each {scene, values}, the first is "before". */
function historyChart(title, units, curves) {
  const most = Math.max(0, ...curves.flatMap(({ values }) => values).filter(Number.isFinite));
  if (most < 1e-3) return "";
  const borders = curves.flatMap(({ scene }) => scene.times);
  const [start, end] = [Math.min(...borders), Math.max(...borders)];
  const x = (seconds) => CHART.left + ((seconds - start) / (end - start)) * (CHART.width - CHART.left - 1);
  const y = (value) => CHART.bottom - (value / most) * (CHART.bottom - CHART.top);
  const line = ({ scene: { times }, values }, index) => {
    const step = (value, at) => `${Number.isFinite(values[at - 1]) ? "L" : "M"}${x(times[at])} ${y(value)}H${x(times[at + 1])}`;
    const d = values.map((value, at) => (Number.isFinite(value) ? step(value, at) : "")).join("");
    return svgElement("path", { d, class: index < curves.length - 1 ? "before" : "curve" });
  };
  const label = (text, x, y, anchor) => svgElement("text", { x, y, "text-anchor": anchor }, text);
  const now = svgElement("path", { class: "now" });
  const chart = svgElement(
    "svg",
    { viewBox: `0 0 ${CHART.width} ${CHART.height}`, "aria-hidden": true },
    svgElement("path", { d: `M${x(start)} ${y(most)}V${y(0)}H${x(end)}`, class: "axis" }),
    ...curves.map(line),
    now,
    label(number(most), CHART.left - 4, y(most) + 5, "end"),
    label("0", CHART.left - 4, y(0), "end"),
    label(clock(start), x(start), CHART.height - 2, "start"),
    label(clock(end), x(end), CHART.height - 2, "end"),
  );
  const text = (time) =>
    `${curves.map(({ scene, values }) => number(values[intervalAt(scene, time)])).join(" → ")} ${units}`;
  const timeAt = ({ offsetX }) =>
    start + ((end - start) * ((offsetX / chart.clientWidth) * CHART.width - x(start))) / (x(end) - x(start));
  const { scene } = curves.at(-1);
  offerTip(chart, (event) => `${intervalText(scene, intervalAt(scene, timeAt(event)))} · ${text(timeAt(event))}`);
  chart.onclick = (event) => update({ time: middleAt(timeAt(event)) });
  const value = element("strong", "");
  const history = element("div", "history", element("div", "", title, value), chart);
  history.showTime = (time) => {
    value.textContent = text(time);
    now.setAttribute("d", `M${x(time)} 0V${y(0)}`);
  };
  return history;
}

/** `chosen` is {title, ids}, or null for the whole network. */
function showPanel(chosen) {
  const sides = data.scenes
    .map((scene) => ({ scene, roads: chosen ? roadsIn(scene, chosen.ids) : [...scene.weight.keys()] }))
    .filter(({ roads }) => roads.length);
  const [title, ids] = [chosen?.title ?? "The whole network", chosen?.ids ?? []];
  byId("road-name").textContent = title;
  byId("road-id").textContent = ids.length > 1 ? `${number(ids.length)} roads together` : ids[0] === title ? "" : ids[0] ?? "";
  byId("back").hidden = !chosen?.from;
  const runs = sides.filter(({ scene }) => scene.times.length);
  const histories = runs.map(({ scene, roads }) => historiesOf(scene, roads));
  const curves = (k) => runs.map(({ scene }, side) => ({ scene, values: histories[side][k][2] }));
  byId("histories").replaceChildren(...(histories[0] ?? []).map(([title, units], k) => historyChart(title, units, curves(k))));
  const facts = new Map();
  for (const [title, units, value] of chosen ? sides.flatMap(({ scene, roads }) => factsOf(scene, roads)) : []) {
    if (!facts.has(title)) facts.set(title, { units, texts: new Set() });
    facts.get(title).texts.add(number(value));
  }
  const row = ([title, { units, texts }]) =>
    element("tr", "", element("td", "", title), element("td", "", `${[...texts].join(" → ")} ${units}`.trim()));
  byId("facts").replaceChildren(...[...facts].filter(([, { texts }]) => [...texts].join() !== "–").map(row));
}

/** In small letters, without accents. */
function plain(text) {
  return text.toLowerCase().normalize("NFKD").replace(/\p{M}/gu, "").replace(/./gu, (letter) => PLAIN_LETTERS[letter] ?? letter);
}

/** Buttons for whole streets whose name holds the text, the best match first, and then for roads whose id does. */
function showFound(text) {
  const [wanted, streets, roads] = [plain(text.trim()), new Map(), new Map()];
  for (const scene of wanted ? data.scenes : []) {
    scene.plainNames ??= scene.roads.street.map((name, road) => (scene.roads.named[road] ? plain(name) : ""));
    scene.roads.id.forEach((id, road) => {
      const street = scene.roads.street[road];
      if (scene.plainNames[road].includes(wanted)) streets.set(street, (streets.get(street) ?? new Set()).add(id));
      else if (roads.size < MOST_FOUND && plain(id).includes(wanted)) roads.set(id, [id]);
    });
  }
  const best = ([a], [b]) => plain(a).indexOf(wanted) - plain(b).indexOf(wanted) || a.length - b.length;
  const buttons = [...[...streets].sort(best), ...[...roads].sort(best)].slice(0, MOST_FOUND).map(([title, ids]) => {
    const button = element("button", "", title);
    button.onclick = () => goTo({ title, ids: [...ids] }, byId("search"));
    return button;
  });
  byId("found").replaceChildren(...(wanted && !buttons.length ? ["No street has that name."] : buttons));
}
