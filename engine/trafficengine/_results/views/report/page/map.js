// Draws one result's roads on a canvas. All maps share one camera, so that before and after move together.

const INK = "#1f2933";
const CLICK_REACH = 12; // pixels
const WIDTH_STEPS = 4; // lines of like colour and width are stroked together

/** The box [west, south, east, north] around some of a scene's points. */
function bounds(points, first = 0, end = points.length / 2, box = [Infinity, Infinity, -Infinity, -Infinity]) {
  for (let point = first; point < end; point++) {
    for (const axis of [0, 1]) {
      box[axis] = Math.min(box[axis], points[2 * point + axis]);
      box[axis + 2] = Math.max(box[axis + 2], points[2 * point + axis]);
    }
  }
  return box;
}

class RoadMap {
  /** `camera` is the place in the middle, in metres, and the pixels to a metre: {x, y, scale}. */
  constructor(scene, camera, caption) {
    Object.assign(this, { scene, camera, caption });
    this.canvas = element("canvas", "");
    this.canvas.tabIndex = 0;
    this.canvas.setAttribute("role", "application");
    this.canvas.setAttribute("aria-label", `${caption} map. Arrows pan, + and − zoom, and Enter picks a road.`.trim());
    this.pen = this.canvas.getContext("2d");
    this.cells = scene.first_point.length - 1;
    this.cellRoad = new Int32Array(this.cells);
    scene.weight.forEach((_, road) => this.cellRoad.fill(road, scene.first_cell[road], scene.first_cell[road + 1]));
    this.pixels = new Float32Array(scene.points.length);
  }

  get lineWidth() {
    return Math.min(Math.max(0.5 * Math.sqrt(this.scene.block * this.camera.scale), 0.7), 8);
  }

  /** The first of a road's points, and the one after its last. */
  pointsOf(road) {
    return [road, road + 1].map((each) => this.scene.first_point[this.scene.first_cell[each]]);
  }

  toPixels(x, y) {
    const { camera } = this;
    return [this.width / 2 + (x - camera.x) * camera.scale, this.height / 2 - (y - camera.y) * camera.scale];
  }

  valueAt(layer, interval, cell) {
    const series = this.scene.layers[layer];
    return series ? valueOf(series, interval, series.step.length === this.cells ? cell : this.cellRoad[cell]) : NaN;
  }

  /** `view` is {layer, field, time, chosen}: two names, the seconds, and the place that is chosen. */
  draw(view, scales, sharpness) {
    const { canvas, pen, scene } = this;
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [this.width * sharpness, this.height * sharpness];
    pen.scale(sharpness, sharpness);
    pen.lineCap = pen.lineJoin = "round";
    this.project();
    const [interval, scale] = [intervalAt(scene, view.time), scales.layers[view.layer]];
    if (scene.fields[view.field]) {
      this.drawField(scene.fields[view.field], interval, scales.fields[view.field]);
      if (this.lineWidth > 2) this.strokeRoads([...scene.weight.keys()], "#ffffffcc", 1.5);
    }
    drawChanged(this);
    const levels = Uint8Array.from(this.cellRoad, (_, cell) => levelOf(this.valueAt(view.layer, interval, cell), scale));
    this.drawRoads(levels, scale);
    const chosen = roadsIn(scene, view.chosen?.ids ?? []);
    this.strokeRoads(chosen, INK, 6);
    this.strokeRoads(chosen, "white", 2.5);
    for (const road of chosen) this.drawRoads(levels, scale, scene.first_cell[road], scene.first_cell[road + 1]);
    if (chosen.length === 1) this.drawArrow(chosen[0]);
    drawClosures(this, view.time);
    drawStreetNames(this, drawPins(this));
    this.drawCaptions();
  }

  /** Each direction of a street moves to its right by a part of the line's width. */
  project() {
    const { points, shifts } = this.scene;
    const [left, top] = this.toPixels(0, 0);
    const [scale, aside] = [this.camera.scale, this.lineWidth / 100];
    for (let at = 0; at < points.length; at += 2) {
      this.pixels[at] = left + points[at] * scale + shifts[at] * aside;
      this.pixels[at + 1] = top - points[at + 1] * scale - shifts[at + 1] * aside;
    }
  }

  trace(path, first, end) {
    path.moveTo(this.pixels[2 * first], this.pixels[2 * first + 1]);
    for (let point = first + 1; point < end; point++) path.lineTo(this.pixels[2 * point], this.pixels[2 * point + 1]);
  }

  /** With lines that are `wider` than the roads' own. */
  strokeRoads(roads, colour, wider) {
    const path = new Path2D();
    for (const road of roads) this.trace(path, ...this.pointsOf(road));
    this.stroke(path, colour, 1.3 * this.lineWidth + wider);
  }

  /** The pixel at a fraction of the way along a road. */
  pixelOn(road, fraction) {
    const { first_cell: firstCell, first_point: firstPoint } = this.scene;
    const along = fraction * (firstCell[road + 1] - firstCell[road]);
    const cell = Math.min(firstCell[road] + Math.floor(along), firstCell[road + 1] - 1);
    const at = firstPoint[cell] + (along - cell + firstCell[road]) * (firstPoint[cell + 1] - 1 - firstPoint[cell]);
    const [low, high] = [Math.floor(at), Math.ceil(at)].map((point) => this.pixels.subarray(2 * point, 2 * point + 2));
    return [0, 1].map((axis) => low[axis] + (high[axis] - low[axis]) * (at % 1));
  }

  /** Strong colours come last, so that nothing hides a jam. */
  drawRoads(levels, scale, firstCell = 0, endCell = this.cells) {
    const { first_point: firstPoint, weight } = this.scene;
    const paths = new Map();
    for (let cell = firstCell; cell < endCell; ) {
      const [first, road, level] = [cell, this.cellRoad[cell], levels[cell]];
      while (cell < endCell && this.cellRoad[cell] === road && levels[cell] === level) cell++;
      const key = level + (LEVELS + 1) * Math.round(weight[road] * WIDTH_STEPS);
      if (!paths.has(key)) paths.set(key, { level, steps: Math.floor(key / (LEVELS + 1)), path: new Path2D() });
      this.trace(paths.get(key).path, firstPoint[first], firstPoint[cell]);
    }
    const calm = scale.low < 0 ? LEVELS / 2 : scale.reversed ? LEVELS : 0;
    const strength = ({ level }) => (level === LEVELS ? -1 : Math.abs(level - calm));
    for (const { level, steps, path } of [...paths.values()].sort((a, b) => strength(a) - strength(b))) {
      this.stroke(path, `rgb(${scale.colours[level]})`, (this.lineWidth * steps) / WIDTH_STEPS);
    }
  }

  stroke(path, colour, width) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width });
    this.pen.stroke(path);
  }

  drawArrow(road) {
    const [[fromX, fromY], [x, y]] = [this.pixelOn(road, 0.95), this.pixelOn(road, 1)];
    const size = this.lineWidth / 2 + 7;
    this.pen.save();
    this.pen.translate(x, y);
    this.pen.rotate(Math.atan2(y - fromY, x - fromX));
    this.pen.fillStyle = INK;
    this.pen.fill(new Path2D(`M${1.3 * size} 0L-2 ${size}V${-size}Z`));
    this.pen.restore();
  }

  drawField(field, interval, scale) {
    const { shape: [rows, columns], corners: [[west, south], [east, north]] } = field;
    const image = new ImageData(columns, rows);
    image.data.fill(255);
    for (let pixel = 0; pixel < rows * columns; pixel++) {
      image.data.set(scale.colours[levelOf(valueOf(field, interval, pixel), scale)], 4 * pixel);
    }
    const sheet = new OffscreenCanvas(columns, rows);
    sheet.getContext("2d").putImageData(image, 0, 0);
    const [[left, top], [right, bottom]] = [this.toPixels(west, north), this.toPixels(east, south)];
    this.pen.drawImage(sheet, left, top, right - left, bottom - top);
    Object.assign(this.pen, { strokeStyle: "#dfe3e8", lineWidth: 1 });
    this.pen.strokeRect(left, top, right - left, bottom - top);
  }

  drawCaptions() {
    const { pen, camera } = this;
    const power = 10 ** Math.floor(Math.log10(130 / camera.scale));
    const metres = power * [5, 2, 1].find((step) => step * power * camera.scale <= 130.01);
    Object.assign(pen, { fillStyle: "#3e4c59", font: "12px system-ui, sans-serif" });
    Object.assign(pen, { textAlign: "left", textBaseline: "alphabetic" });
    pen.fillRect(14, this.height - 16, metres * camera.scale, 2);
    pen.fillText(metres >= 1000 ? `${number(metres / 1000)} km` : `${number(metres)} m`, 14, this.height - 22);
    Object.assign(pen, { font: "600 15px system-ui, sans-serif", textAlign: "right" });
    pen.fillText(this.isAlone ? "" : this.caption, this.width - 14, 26);
    if (this.canvas.matches(":focus-visible")) {
      this.stroke(new Path2D(`M${this.width / 2 - 8} ${this.height / 2}h16m-8 -8v16`), INK, 1.5);
    }
  }

  /** The cell nearest to a pixel, or -1 if none is within reach. */
  cellAt(x, y, reach = CLICK_REACH) {
    const [pixels, firstPoint] = [this.pixels, this.scene.first_point];
    let [nearest, least] = [-1, reach ** 2];
    for (let cell = 0; cell < this.cells; cell++) {
      for (let at = 2 * firstPoint[cell]; at < 2 * firstPoint[cell + 1] - 2; at += 2) {
        const alongX = pixels[at + 2] - pixels[at], alongY = pixels[at + 3] - pixels[at + 1];
        const toX = x - pixels[at], toY = y - pixels[at + 1];
        const part = Math.min(Math.max((toX * alongX + toY * alongY) / (alongX ** 2 + alongY ** 2 || 1), 0), 1);
        const distance = (toX - part * alongX) ** 2 + (toY - part * alongY) ** 2;
        if (distance < least) [nearest, least] = [cell, distance];
      }
    }
    return nearest;
  }
}
