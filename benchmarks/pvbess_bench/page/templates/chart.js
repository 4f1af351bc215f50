// Stacked time-series panels with one shared cursor. Text only ever enters as text nodes.

const AXIS_WIDTH = 44;

function html(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function formatNumber(value, decimals) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return (Number(value.toFixed(decimals)) + 0).toLocaleString("en-US", digits); // + 0 drops a -0
}

// An axis that holds 0, `top` and all values, with a few round ticks.
function axisFor(series, top = 0) {
  const values = series.flatMap((each) => Array.from(each.values));
  const low = values.reduce((a, b) => Math.min(a, b), 0);
  const high = Math.max(values.reduce((a, b) => Math.max(a, b), top), low + 0.01);
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= (high - low) / 4);
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high * 1.001; n++) ticks.push(n * step);
  const decimals = (size) => Math.min(Math.max(-Math.floor(Math.log10(size) + 1e-9), 0), 4);
  return { low, high, ticks, tickDecimals: decimals(step), decimals: decimals((high - low) / 100) };
}

// A power or a price holds through its step. A level is reached at its step's end.
function pathOf({ values, level }, x, y) {
  const points = Array.from(values, (value, i) =>
    level ? `L${x(i + 1)},${y(value)}` : `V${y(value)}H${x(i + 1)}`,
  );
  return `M${x(level ? 1 : 0)},${y(values[0])}${points.join("")}`;
}

class Chart {
  constructor(root) {
    this.root = root;
    this.at = null;
    const follow = (event) => {
      const offset = event.clientX - root.getBoundingClientRect().left - AXIS_WIDTH;
      this.point(Math.floor((offset / (root.clientWidth - AXIS_WIDTH)) * this.view?.count));
    };
    root.addEventListener("pointermove", follow);
    root.addEventListener("pointerdown", follow);
    root.addEventListener("keydown", (event) => this.press(event));
    // In the next frame: drawing changes the height, which an observer may not do itself.
    const refit = () => this.width !== root.clientWidth && this.draw();
    new ResizeObserver(() => requestAnimationFrame(refit)).observe(root);
  }

  // view: { count, days: [{ start, long, short }], timeOf(i), panels: [{ title, top, series }] }
  // series: { name, style, values, level, filled }
  show(view) {
    this.view = view;
    this.root.setAttribute("aria-valuemax", view.count - 1);
    this.draw();
  }

  x = (i) => +(AXIS_WIDTH + (i / this.view.count) * (this.width - AXIS_WIDTH)).toFixed(2);

  draw() {
    if (!this.view) return;
    this.width = this.root.clientWidth;
    this.readouts = [];
    this.moment = html("div", "moment");
    const panels = this.view.panels.map((panel) => this.panel(panel));
    this.root.replaceChildren(this.moment, this.dayLabels(), ...panels, this.dayLabels());
    this.point(this.at ?? Math.floor(this.view.count / 2));
  }

  panel({ title, top, series }) {
    const height = this.width < 600 ? 76 : 96;
    const axis = axisFor(series, top);
    const y = (value) => +((height * (axis.high - value)) / (axis.high - axis.low)).toFixed(2);
    const plot = svg("svg", { height });
    for (const { start } of [...this.view.days, { start: this.view.count }]) {
      plot.append(svg("path", { class: "gridline", d: `M${this.x(start)},0V${height}` }));
    }
    for (const tick of axis.ticks) {
      const d = `M${AXIS_WIDTH},${y(tick)}H${this.width}`;
      const place = { x: AXIS_WIDTH - 6, y: y(tick) + 4, "text-anchor": "end" };
      plot.append(
        svg("path", { class: tick ? "gridline" : "gridline zero", d }),
        svg("text", place, formatNumber(tick, axis.tickDecimals)),
      );
    }
    const legend = html("div", "legend", html("strong", "", title));
    for (const each of series) {
      const d = pathOf(each, this.x, y);
      const closed = `${d}V${y(0)}H${this.x(each.level ? 1 : 0)}Z`;
      if (each.filled) plot.append(svg("path", { class: `area ${each.style}`, d: closed }));
      plot.append(svg("path", { class: `series ${each.style}`, d }));
      const node = html("b", "");
      legend.append(html("span", "", html("i", `key ${each.style}`), html("bdi", "", each.name), node));
      this.readouts.push({ ...each, title, node, decimals: axis.decimals });
    }
    plot.append(svg("path", { class: "cursor", d: `M0,0V${height}` }));
    return html("div", "panel", legend, plot);
  }

  dayLabels() {
    const { days, count } = this.view;
    const labels = days.map(({ start, long, short }, n) => {
      const [left, right] = [this.x(start), this.x(days[n + 1]?.start ?? count)];
      const place = { x: (left + right) / 2, y: 15, "text-anchor": "middle" };
      return svg("text", place, right - left > 75 ? long : right - left > 26 ? short : "");
    });
    return svg("svg", { height: 20 }, ...labels);
  }

  point(index) {
    if (!this.view) return;
    const at = (this.at = Math.min(Math.max(index, 0), this.view.count - 1));
    for (const cursor of this.root.querySelectorAll(".cursor")) {
      cursor.setAttribute("transform", `translate(${this.x(at + 0.5)})`);
    }
    const spoken = this.readouts.map(({ node, values, decimals, title, name }) => {
      node.textContent = formatNumber(values[at], decimals);
      return `${title}, ${name}: ${node.textContent}`;
    });
    this.moment.textContent = `Values at ${this.view.timeOf(at)}`;
    this.root.setAttribute("aria-valuenow", at);
    this.root.setAttribute("aria-valuetext", [this.view.timeOf(at), ...spoken].join(". "));
  }

  press(event) {
    if (!this.view || event.altKey) return;
    const { count, pointsPerDay: day } = this.view;
    const moves = { ArrowRight: 1, ArrowLeft: -1, PageUp: day, PageDown: -day, Home: -count, End: count };
    if (!(event.key in moves)) return;
    event.preventDefault();
    this.point(this.at + moves[event.key]);
  }
}
