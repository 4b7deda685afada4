// What every page has: numbers and times as words.py writes them, values under the pointer, and lists that unfold.

const SPOT_REACH = 70; // thousandths of a chart

function number(value) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  const digits = size >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  const text = size > 0 && size < 1e-4 ? size.toExponential(1) : size.toLocaleString("en", digits);
  return (value < 0 ? "−" : "") + text;
}

function clock(seconds) {
  const whole = Math.round(Math.abs(seconds));
  const padded = (count) => `:${String(count % 60).padStart(2, "0")}`;
  const hours = `${seconds <= -0.5 ? "−" : ""}${Math.floor(whole / 3600)}`;
  return hours + padded(Math.floor(whole / 60)) + (whole % 60 ? padded(whole) : "");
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

/** Beside a pointer's event, and inside the window. With no text it hides. */
function showTip(text, { clientX, clientY } = {}) {
  const tip = Object.assign(byId("tip"), { hidden: !text, textContent: text });
  if (!text) return;
  tip.style.left = "0";
  const left = Math.min(clientX + 14, document.documentElement.clientWidth - tip.offsetWidth - 4);
  Object.assign(tip.style, { left: `${left}px`, top: `${clientY + 16}px` });
}

/** `say` gives the text for a pointer's event over the element. A finger gets it by a tap. */
function offerTip(target, say) {
  for (const type of ["pointermove", "pointerdown"]) target.addEventListener(type, (event) => showTip(say(event), event));
  target.addEventListener("pointerleave", (event) => event.pointerType === "touch" || showTip(""));
}

for (const image of document.querySelectorAll("img[data-spots]")) {
  const spots = JSON.parse(image.dataset.spots);
  offerTip(image, ({ offsetX, offsetY }) => {
    const [x, y] = [(1000 * offsetX) / image.width, (1000 * offsetY) / image.height];
    const away = (spot) => Math.hypot(spot[0] - x, (spot[1] - y) / 3); // the time matters more than the height
    return spots.reduce((best, spot) => (away(spot) < away(best) ? spot : best), [x + SPOT_REACH, y, ""])[2];
  });
}
addEventListener("scroll", () => showTip(""));

for (const button of document.querySelectorAll(".more")) {
  button.onclick = () => {
    const rest = button.parentElement.querySelector(".rest");
    rest.classList.remove("rest");
    rest.querySelector("button")?.focus();
    button.remove();
  };
}
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((each) => (each.open = true)));
