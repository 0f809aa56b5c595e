// A result's noisy column as dots with 95% bars, one row under another.

const MOST_ROWS = 100;
const ROW_HEIGHT = 20;
const CHARACTER_WIDTH = 7;
const SUFFIXES = ["_std", "_low", "_high", "_rounding"];

export function shown(value) {
  if (value === null) return "NULL";
  if (typeof value !== "number" || Number.isInteger(value)) return String(value);
  const digits = Math.abs(value) >= 100 ? { maximumFractionDigits: 1 } : { maximumSignificantDigits: 4 };
  return value.toLocaleString("en", digits);
}

export function noisyColumns({ columns, rows }) {
  const hasBars = (name) => columns.includes(`${name}_std`) || columns.includes(`${name}_low`);
  return columns.filter((name) => hasBars(name) && rows.some((row) => typeof row[name] === "number"));
}

function add(parent, tag, attributes, text = "") {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  parent.append(node);
}

function ticks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((lead) => (high - low) / (lead * power) <= most);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}

// Gives the caption.
export function draw(svg, { columns, rows }, name) {
  const isBeside = (key) => SUFFIXES.some((end) => key.endsWith(end) && columns.includes(key.slice(0, -end.length)));
  const keys = columns.filter((key) => !isBeside(key) && !SUFFIXES.some((end) => columns.includes(key + end)));
  const marks = rows.slice(0, MOST_ROWS).map((row) => {
    const reach = 1.96 * (row[`${name}_std`] ?? 0);
    return {
      label: keys.map((key) => shown(row[key])).join(", "),
      value: row[name],
      ends: [row[`${name}_low`] ?? row[name] - reach, row[`${name}_high`] ?? row[name] + reach],
    };
  });
  const numbers = marks.flatMap((mark) => (mark.value === null ? [] : [mark.value, ...mark.ends]));
  const [least, greatest] = numbers.length ? [Math.min(...numbers), Math.max(...numbers)] : [0, 0];
  const margin = Math.max((greatest - least) / 30, Math.abs(greatest) * 1e-9) || 1;
  const [low, high] = [least - margin, greatest + margin];

  const width = svg.parentElement.clientWidth;
  const bottom = marks.length * ROW_HEIGHT;
  const longest = Math.min(Math.max(...marks.map((mark) => mark.label.length)), Math.floor(width / 18));
  const left = longest * CHARACTER_WIDTH + 24;
  const x = (value) => left + ((value - low) / (high - low)) * (width - left - 24);
  svg.replaceChildren();
  svg.setAttribute("viewBox", `0 0 ${width} ${bottom + ROW_HEIGHT}`);
  for (const tick of ticks(low, high, Math.max((width - left) / 80, 3))) {
    add(svg, "line", { class: "grid", x1: x(tick), x2: x(tick), y1: 0, y2: bottom });
    add(svg, "text", { x: x(tick), y: bottom + 15, "text-anchor": "middle" }, shown(tick));
  }
  marks.forEach(({ label, value, ends }, row) => {
    const y = (row + 0.5) * ROW_HEIGHT;
    const fitted = label.length > longest ? `${label.slice(0, longest - 1)}…` : label;
    add(svg, "text", { x: left - 8, y: y + 4, "text-anchor": "end" }, fitted);
    if (value === null) return;
    add(svg, "line", { class: "bar", x1: x(ends[0]), x2: x(ends[1]), y1: y, y2: y });
    add(svg, "circle", { cx: x(value), cy: y, r: 3.5 });
  });
  return `${name}, with 95% error bars${rows.length > MOST_ROWS ? `, for the first ${MOST_ROWS} rows` : ""}.`;
}
