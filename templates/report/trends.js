for (const box of document.querySelectorAll(".trends")) {
  const data = JSON.parse(box.dataset.trends);
  const [chooser, svg] = [box.querySelector("select"), box.querySelector("svg")];
  const [left, right, top, bottom] = [70, 620, 10, 270];
  const add = (tag, attributes, text = "") => {
    const shape = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    Object.entries(attributes).forEach(([name, value]) => shape.setAttribute(name, value));
    shape.textContent = text;
  };
  const draw = () => {
    const [direct, estimate, lower, upper] = ["direct", "estimate", "lower", "upper"]
      .map((name) => data[name][chooser.selectedIndex]);
    const shown = [...direct, ...lower, ...upper, ...data.whole].filter((each) => each !== null);
    const span = Math.max(...shown) - Math.min(...shown) || 1;
    const power = 10 ** Math.floor(Math.log10(span / 2));
    const step = power * [1, 2, 5].find((each) => span / (power * each) <= 6);
    const first = Math.floor(Math.min(...shown) / step);
    const last = Math.max(Math.ceil(Math.max(...shown) / step), first + 1);
    const x = (k) => left + 20 + (right - left - 40) * (data.times[k] - data.times[0]) / (data.times.at(-1) - data.times[0]);
    const y = (value) => bottom - (bottom - top) * (value / step - first) / (last - first);
    const points = (values) => values.flatMap((value, k) => (value === null ? [] : [`${x(k)},${y(value)}`]));
    svg.replaceChildren();
    for (let k = first; k <= last; k += 1) {
      add("line", { class: "grid", x1: left, x2: right, y1: y(k * step), y2: y(k * step) });
      add("text", { x: left - 6, y: y(k * step) + 4, "text-anchor": "end" }, (k * step).toLocaleString("en", { maximumSignificantDigits: 8 }));
    }
    data.labels.forEach((label, k) => {
      if (k % Math.ceil(data.labels.length / 8) === 0) add("text", { x: x(k), y: bottom + 20, "text-anchor": "middle" }, label);
    });
    add("polygon", { class: "interval", points: [...points(lower), ...points(upper).reverse()].join(" ") });
    add("polyline", { class: "whole", points: points(data.whole).join(" ") });
    add("polyline", { class: "estimate", points: points(estimate).join(" ") });
    direct.forEach((value, k) => value === null || add("circle", { class: "direct", cx: x(k), cy: y(value), r: 3.5 }));
  };
  chooser.addEventListener("change", draw);
  draw();
}
