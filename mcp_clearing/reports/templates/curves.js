// Draws the curves of the chosen zone and period from the data that curves.py packs.
"use strict";
(() => {
  const DIGITS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
  const [BLUE, RED, ORANGE, INK, GRID] = ["#0072b2", "#d55e00", "#e69f00", "#1f2933", "#e4e7eb"];
  const [LEFT, RIGHT, TOP, BOTTOM] = [48, 345, 22, 226];
  const host = document.querySelector(".explorer");
  const data = JSON.parse(host.dataset.content);

  function unpack(name, unit) {
    const values = [];
    let [total, folded, weight] = [0, 0, 1];
    for (const character of data.columns[name]) {
      const digit = DIGITS.indexOf(character);
      folded += (digit % 32) * weight;
      weight *= 32;
      if (digit < 32) {
        total += folded % 2 ? (1 - folded) / 2 : folded / 2;
        values.push(total * unit);
        [folded, weight] = [0, 1];
      }
    }
    return values;
  }
  const [price, lowest, highest, level] = ["price", "lowest", "highest", "level"].map((name) => unpack(name, 0.01));
  const [volume, taken, corners] = ["volume", "taken", "corners"].map((name) => unpack(name, data.unit));
  const ends = unpack("ends", 1);

  function add(parent, tag, attributes = {}, text = "") {
    const space = tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI;
    const node = parent.appendChild(document.createElementNS(space, tag));
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    return node;
  }

  const written = (value, least, most = least) =>
    (value + 0).toLocaleString("en", { minimumFractionDigits: least, maximumFractionDigits: most });

  function ticks(low, high) {
    const power = 10 ** Math.floor(Math.log10((high - low) / 5));
    const step = [1, 2, 5, 10].map((factor) => factor * power).find((each) => (high - low) / each <= 5);
    const first = Math.ceil(low / step);
    return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, place) => (first + place) * step);
  }

  // The points [MW, price] at which a curve bends.
  function bends(curve) {
    const points = [];
    for (let row = curve ? ends[curve - 1] : 0; row < ends[curve]; row++)
      points.push([corners[2 * row], level[row]], [corners[2 * row + 1], level[row]]);
    return points;
  }

  // The same view as Crossing.view gives, or everything.
  function view(cell, points, whole) {
    const reach = whole ? Infinity : Math.max(100, Math.abs(price[cell]));
    let [most, mostNear, low, high] = [0, volume[cell], price[cell], price[cell]];
    for (const [quantity, value] of [...points, [0, lowest[cell]], [0, highest[cell]]]) {
      most = Math.max(most, quantity);
      if (Math.abs(value - price[cell]) > reach) continue;
      [mostNear, low, high] = [Math.max(mostNear, quantity), Math.min(low, value), Math.max(high, value)];
    }
    const margin = Math.max(high - low, 10) / 10;
    const widest = Math.min(mostNear || most, (!whole && 2 * volume[cell]) || Infinity);
    return [1.08 * widest || 1, low - margin, high + margin];
  }

  function drawAxes(x, y, widest, low, high) {
    for (const value of ticks(low, high)) {
      add(picture, "path", { d: `M${LEFT} ${y(value)}H${RIGHT}`, stroke: GRID });
      add(picture, "text", { x: LEFT - 5, y: y(value) + 3.5, "text-anchor": "end" }, written(value, 0, 2));
    }
    for (const value of ticks(0, widest)) {
      add(picture, "path", { d: `M${x(value)} ${TOP}V${BOTTOM}`, stroke: GRID });
      add(picture, "text", { x: x(value), y: BOTTOM + 14, "text-anchor": "middle" }, written(value, 0, 3));
    }
    add(picture, "path", { d: `M${LEFT} ${TOP}V${BOTTOM}H${RIGHT}`, stroke: "#7b8794", fill: "none" });
    add(picture, "text", { x: 2, y: TOP - 9 }, "EUR/MWh");
    add(picture, "text", { x: (LEFT + RIGHT) / 2, y: BOTTOM + 29, "text-anchor": "middle" }, "MW");
    add(picture, "text", { x: RIGHT - 66, y: TOP - 9, "text-anchor": "end", style: `fill: ${BLUE}` }, "\u2014 Supply");
    add(picture, "text", { x: RIGHT, y: TOP - 9, "text-anchor": "end", style: `fill: ${RED}` }, "\u2014 Demand");
  }

  function draw() {
    const cell = zone.selectedIndex * data.periods.length + period.selectedIndex;
    const sides = [bends(2 * cell), bends(2 * cell + 1)];
    const [widest, low, high] = view(cell, sides.flat(), whole.checked);
    const x = (quantity) => LEFT + ((RIGHT - LEFT) * quantity) / widest;
    const y = (value) => BOTTOM - ((BOTTOM - TOP) * (value - low)) / (high - low);
    picture.replaceChildren();
    drawAxes(x, y, widest, low, high);

    const box = { x: LEFT, y: TOP, width: RIGHT - LEFT, height: BOTTOM - TOP };
    const clipped = add(picture, "svg", { ...box, viewBox: Object.values(box).join(" "), style: `width: ${box.width}px` });
    const isOpen = highest[cell] > lowest[cell];
    const band = { ...box, y: y(highest[cell]), height: y(lowest[cell]) - y(highest[cell]) };
    if (isOpen) add(clipped, "rect", { ...band, fill: ORANGE, opacity: 0.25 });
    sides.forEach((points, side) => {
      // A curve comes in from beyond the view, and leaves it again.
      const [first, last] = side ? [high + 1e4, low - 1e4] : [low - 1e4, high + 1e4];
      const start = taken[2 * cell + side];
      const path = [[start, first], ...points, [points.at(-1)?.[0] ?? start, last]];
      const attributes = { fill: "none", stroke: side ? RED : BLUE, "stroke-width": 1.8 };
      add(clipped, "polyline", { ...attributes, points: path.map(([mw, value]) => `${x(mw)},${y(value)}`).join(" ") });
    });
    add(picture, "circle", { cx: x(volume[cell]), cy: y(price[cell]), r: 4.5, fill: INK, stroke: "white" });

    const range = isOpen ? `, undetermined from ${written(lowest[cell], 2)} to ${written(highest[cell], 2)}` : "";
    const outcome = `${written(price[cell], 2)} EUR/MWh at ${written(volume[cell], 0, 1)} MW${range}`;
    caption.textContent = `${data.zones[zone.selectedIndex]}, ${data.periods[period.selectedIndex]}: ${outcome}.`;
    slider.value = period.selectedIndex;
  }

  function choice(label, names, chosen) {
    const select = add(picker, "select", { "aria-label": label });
    for (const name of names) add(select, "option", {}, name);
    select.selectedIndex = chosen;
    return select;
  }

  const fallback = host.firstElementChild;
  const picker = add(host, "div", { class: "picker" });
  const zone = choice("Zone", data.zones, Math.floor(data.first / data.periods.length));
  const period = choice("Period", data.periods, data.first % data.periods.length);
  const slider = add(picker, "input", { type: "range", max: data.periods.length - 1, "aria-label": "Period" });
  const wholeLabel = add(picker, "label");
  const whole = add(wholeLabel, "input", { type: "checkbox" });
  wholeLabel.append(" Whole curves");
  const figure = add(host, "figure");
  const picture = add(figure, "svg", { viewBox: "0 0 360 260", role: "img", "aria-label": "Supply and demand" });
  const caption = add(figure, "figcaption", { "aria-live": "polite" });
  slider.addEventListener("input", () => (period.selectedIndex = slider.value));
  picker.addEventListener("input", draw);
  picker.addEventListener("change", draw);
  draw();
  fallback.hidden = true;
})();
