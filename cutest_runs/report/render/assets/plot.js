// Line plots in SVG. A curve is a label, a look (colour, dashes, marker) and a list of [x, y].

const WIDTH = 600, HEIGHT = 380, LEFT = 76, RIGHT = 585, TOP = 10, BOTTOM = 335;
const MARKS_PER_CURVE = 4;
const MARKERS = [
  "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0", "M-4-4h8v8h-8z", "M0-5l5 9h-10z", "M0-5l5 5l-5 5l-5-5z",
  "M0 5l5-9h-10z", "M-5 0h10M0-5v10", "M-4-4l8 8M4-4l-8 8", "M-5 0l9 5v-10z", "M5 0l-9 5v-10z",
];

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function number(value) {
  if (value === null || !Number.isFinite(value)) return "-";
  const size = Math.abs(value);
  if (size >= 100 && size < 1e6) return value.toFixed(0);
  const rounded = Number(value.toPrecision(3));
  return size && (size < 1e-4 || size >= 1e6) ? rounded.toExponential() : String(rounded);
}

function stroke(look) {
  const dashes = look.dashes.map(length => 1.7 * length).join(" ");
  return { fill: "none", stroke: look.colour, "stroke-width": 1.7, "stroke-dasharray": dashes };
}

function marker(look, x, y) {
  return svg("path", {
    d: MARKERS[look.index % MARKERS.length], transform: `translate(${x} ${y})`,
    stroke: look.colour, "stroke-width": 1.5, fill: look.index % 2 ? "white" : look.colour,
  });
}

function swatch(look) {
  const line = svg("path", { d: "M0 7h44", ...stroke(look) });
  return svg("svg", { width: 44, height: 14 }, line, marker(look, 22, 7));
}

// A logarithmic axis that holds `values`, or those up to `end`, between two pixel positions.
function logAxis(values, from, to, { end, base } = {}) {
  const logs = values.length ? values.map(Math.log10) : [0];
  const low = logs.reduce((a, b) => Math.min(a, b), end ? Math.log10(end / 1.01) : Infinity);
  const span = end ? Math.log10(end) - low : 1.04 * Math.max(logs.reduce((a, b) => Math.max(a, b)) - low, 0.4);
  const unit = Math.log10(base ?? 10), ticks = [], stride = Math.ceil(span / unit / 8);
  for (let power = Math.floor(low / unit / stride) * stride; power * unit <= low + span + 1e-9; power += stride) {
    if (base === 2) ticks.push(2 ** power);
    else for (const digit of span < 2.5 ? [1, 2, 5] : [1]) ticks.push(Number(`${digit}e${power}`));
  }
  return {
    place: value => from + (to - from) * (Math.log10(value) - low) / span,
    ticks: ticks.filter(tick => Math.log10(tick) >= low && Math.log10(tick) <= low + span),
  };
}

// A profile has shares on its y axis, starts at 0 and runs on to the right edge.
// `profile` holds the choices for its x axis.
function plot(curves, xLabel, yLabel, profile) {
  const all = curves.flatMap(curve => curve.points);
  const x = logAxis(all.map(point => point[0]), LEFT, RIGHT, profile);
  const y = profile
    ? { place: share => BOTTOM + (TOP - BOTTOM) * share / 1.02, ticks: [0, 0.2, 0.4, 0.6, 0.8, 1] }
    : logAxis(all.map(point => point[1]), BOTTOM, TOP);
  const text = (content, left, top, anchor, more) =>
    svg("text", { x: left, y: top, "text-anchor": anchor, ...more }, content);
  const rule = d => svg("path", { d, stroke: "#e4e4e4" });
  const picture = svg(
    "svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${yLabel} by ${xLabel}` },
    ...x.ticks.flatMap(tick => [
      rule(`M${x.place(tick)} ${TOP}V${BOTTOM}`), text(number(tick), x.place(tick), BOTTOM + 17, "middle"),
    ]),
    ...y.ticks.flatMap(tick => [
      rule(`M${LEFT} ${y.place(tick)}H${RIGHT}`), text(number(tick), LEFT - 6, y.place(tick) + 4, "end"),
    ]),
    svg("path", { d: `M${LEFT} ${TOP}V${BOTTOM}H${RIGHT}`, fill: "none", stroke: "#555" }),
    text(xLabel, (LEFT + RIGHT) / 2, HEIGHT - 6, "middle"),
    text(yLabel, -(TOP + BOTTOM) / 2, 12, "middle", { transform: "rotate(-90)" }),
  );
  curves.forEach(({ label, look, points }, rank) => {
    const pixels = points.filter(point => !(point[0] > (profile?.end ?? Infinity))).map(point => [x.place(point[0]), y.place(point[1])]);
    let marks = pixels.slice(-1), d = pixels.map((at, i) => (i ? "L" : "M") + at).join("");
    if (profile) {
      const steps = pixels.map(at => `H${at[0].toFixed(1)}V${at[1].toFixed(1)}`);
      d = `M${LEFT} ${BOTTOM}${steps.join("")}H${RIGHT}`;
      // Each curve has its markers at other places, so equal curves stay visible.
      marks = Array.from(Array(MARKS_PER_CURVE).keys(), k => {
        const left = LEFT + (RIGHT - LEFT) * (k + (rank + 0.5) / curves.length) / MARKS_PER_CURVE;
        return [left, pixels.findLast(at => at[0] <= left)?.[1] ?? BOTTOM];
      });
    }
    picture.append(svg("path", { d, class: "curve", ...stroke(look) }, svg("title", {}, label)));
    picture.append(...marks.map(at => marker(look, ...at)));
  });
  return picture;
}
