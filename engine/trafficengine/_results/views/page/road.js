// The panel beside the map: one road's history and facts, and the search for a road.

const CHART = { width: 260, height: 62, top: 5, bottom: 47, left: 36 };
const MOST_FOUND = 12;

function svgElement(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function historyOf(scene, index, road) {
  const { step, steps } = scene.histories[index];
  const values = scene.times.map((_, frame) => steps[frame * step.length + road]);
  return { times: scene.times, values: values.map((count) => (count < 0 ? NaN : count * step[road])) };
}

/** With two curves, the first is "before". */
function historyChart({ title, units }, curves, time) {
  const [times, values] = [curves.flatMap((curve) => curve.times), curves.flatMap((curve) => curve.values)];
  const [start, end, most] = [Math.min(...times), Math.max(...times), Math.max(0, ...values.filter(Number.isFinite))];
  if (!most) return "";
  const x = (seconds) => CHART.left + ((seconds - start) / (end - start)) * (CHART.width - CHART.left - 1);
  const y = (value) => CHART.bottom - (value / most) * (CHART.bottom - CHART.top);
  const line = ({ times, values }, index) => {
    const step = (value, at) => `${Number.isFinite(values[at - 1]) ? "L" : "M"}${x(times[at])} ${y(value)}`;
    const d = values.map((value, at) => (Number.isFinite(value) ? step(value, at) : "")).join("");
    return svgElement("path", { d, class: index < curves.length - 1 ? "before" : "curve" });
  };
  const label = (text, x, y, anchor) => svgElement("text", { x, y, "text-anchor": anchor }, text);
  const chart = svgElement(
    "svg",
    { viewBox: `0 0 ${CHART.width} ${CHART.height}` },
    svgElement("path", { d: `M${x(start)} ${y(most)}V${y(0)}H${x(end)}`, class: "axis" }),
    ...curves.map(line),
    svgElement("path", { d: `M${x(time)} 0V${y(0)}`, class: "now" }),
    label(number(most), CHART.left - 4, y(most) + 5, "end"),
    label("0", CHART.left - 4, y(0), "end"),
    label(clock(start), x(start), CHART.height - 2, "start"),
    label(clock(end), x(end), CHART.height - 2, "end"),
  );
  const now = curves.map(({ times, values }) => number(values[nearestFrame(times, time)])).join(" → ");
  return element("div", "history", element("div", "", title, element("strong", "", `${now} ${units}`)), chart);
}

function factRows(places) {
  const facts = new Map();
  for (const { scene, road } of places) {
    for (const { title, units, values } of scene.facts.filter((fact) => Number.isFinite(fact.values[road]))) {
      if (!facts.has(title)) facts.set(title, { units, texts: new Set() });
      facts.get(title).texts.add(number(values[road]));
    }
  }
  return [...facts].map(([title, { units, texts }]) =>
    element("tr", "", element("td", "", title), element("td", "", `${[...texts].join(" → ")} ${units}`)),
  );
}

function showRoad(scenes, name, time) {
  const places = scenes.map((scene) => ({ scene, road: scene.roads.id.indexOf(name) })).filter(({ road }) => road >= 0);
  byId("details").hidden = !places.length;
  byId("hint").hidden = places.length > 0;
  if (!places.length) return;
  const label = roadLabel(places[0].scene, places[0].road);
  byId("road-name").textContent = label;
  byId("road-id").textContent = label === name ? "" : name;
  const runs = places.filter(({ scene }) => scene.times.length);
  const charts = (runs[0]?.scene.histories ?? []).map((history, index) =>
    historyChart(history, runs.map(({ scene, road }) => historyOf(scene, index, road)), time),
  );
  byId("histories").replaceChildren(...charts);
  byId("facts").replaceChildren(...factRows(places));
}

/** Buttons for the roads whose street or own name holds the text. */
function showFound(scenes, text) {
  const [wanted, found] = [text.trim().toLowerCase(), new Map()];
  for (const scene of wanted ? scenes : []) {
    scene.roads.id.forEach((name, road) => {
      const label = roadLabel(scene, road);
      if (found.size < MOST_FOUND && `${label}\n${name}`.toLowerCase().includes(wanted)) found.set(name, label);
    });
  }
  const buttons = [...found].map(([name, label]) => {
    const button = element("button", "", label, " ", element("small", "", label === name ? "" : name));
    button.dataset.road = name;
    return button;
  });
  byId("found").replaceChildren(...(wanted && !found.size ? ["No road has that name."] : buttons));
}
