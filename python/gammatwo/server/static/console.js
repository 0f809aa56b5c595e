// Whatever comes from the server goes into the page as text, never as markup.
import { draw, noisyColumns, shown } from "./chart.js";

const MOST_ROWS = 1000;
const VALUES_SHOWN = 6;
const PAUSE_BEFORE_PRICING = 400;
const WITHIN_AT_FIRST = 0.02;

const page = Object.fromEntries([...document.querySelectorAll("[id]")].map((node) => [node.id, node]));
let standing, result, pricing;

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

async function call(path, body) {
  const token = sessionStorage.getItem("token");
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const request = body ? { method: "POST", body: JSON.stringify(body) } : {};
  const response = await fetch(path, { headers, ...request }).catch(() => {
    throw new Error("The server did not answer. Check that it is still running.");
  });
  if (response.status === 401) {
    page.login.hidden = false;
    page.console.hidden = page.budget.hidden = true;
    page.token.focus();
    throw new Error(token ? "That token is not valid." : "");
  }
  const content = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(content.detail ?? `The server answered ${response.status}.`);
  return content;
}

async function reporting(work) {
  page.error.textContent = "";
  try {
    await work();
  } catch (error) {
    page.error.textContent = error.message;
  }
}

function percent(share) {
  return share > 0 && share < 0.001 ? "under 0.1%" : `${(100 * share).toFixed(1)}%`;
}

function spelled(name) {
  return /^[A-Za-z_]\w*$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;
}

function described({ values, range, bounds, bins, soft }) {
  const listed = values ?? bins;
  if (!listed) return (soft ? "mostly " : "") + (range ?? bounds).join(" to ");
  const rest = listed.length > VALUES_SHOWN ? `, and ${listed.length - VALUES_SHOWN} more` : "";
  return (bins ? "bins at " : "") + listed.slice(0, VALUES_SHOWN).join(", ") + rest;
}

let schemaShown;

function showSchema(schema) {
  if (schemaShown === JSON.stringify(schema)) return;
  schemaShown = JSON.stringify(schema);
  const { table = "data", columns, unit } = schema;
  page.table.textContent = `Columns of ${table}`;
  const entries = Object.entries(columns).map(([name, column]) => [name, described(column)]);
  if (unit) entries.push([unit.column, `a person, with ${unit.soft ? "mostly up to" : "at most"} ${unit.max_rows} row(s)${unit.per ? " a period" : ""}`]);
  page.columns.replaceChildren();
  for (const [name, words] of entries) {
    const [term, button] = [element("dt"), element("button", name)];
    button.addEventListener("click", () => {
      page.sql.setRangeText(spelled(name), page.sql.selectionStart, page.sql.selectionEnd, "end");
      page.sql.focus();
      priceSoon();
    });
    term.append(button);
    page.columns.append(term, element("dd", words));
  }
  if (!page.console.hidden) return;
  const key = Object.keys(columns).find((name) => columns[name].values);
  const from = `COUNT(*) AS n\nFROM ${table.split(".").map(spelled).join(".")}`;
  page.sql.value ||= key ? `SELECT ${spelled(key)}, ${from}\nGROUP BY 1` : `SELECT ${from}`;
}

async function showBudget() {
  standing = await call("budget");
  const { budget, spent, token, through, stopped } = standing;
  const sealed = through ? `, at most on any period through ${through}` : "";
  const own = token ? `. This token: ${token.cap_rho ? percent(token.spent_rho / token.cap_rho) : "all"} of its cap` : "";
  const halted = stopped ? `. Stopped until the owner allows it: ${stopped.join(", ")}` : "";
  page.meter.value = spent.rho / budget.rho;
  page.spent.textContent = `${percent(page.meter.value)} spent: ε = ${shown(spent.epsilon)} of ${shown(budget.epsilon)}${sealed}${own}${halted}`;
  page.budget.hidden = false;
}

function asked() {
  const number = (input) => (input.value === "" ? null : input.valueAsNumber);
  const within = number(page.within);
  return {
    sql: page.sql.value,
    std: number(page.std),
    within: within === null ? null : within / 100,
    min_count: number(page["min-count"]) ?? (page.hide.checked ? "auto" : null),
  };
}

function price({ spent, free, estimate }) {
  const share = ({ rho }) => (rho - standing.spent.rho) / standing.budget.rho;
  if (free) return "This will cost nothing.";
  if (estimate !== undefined && !("through" in standing)) {
    const likely = estimate ? `Earlier answers suggest ${percent(share(estimate))}` : "How much depends on values not yet seen";
    return `This will cost at most ${percent(share(spent))} of the budget. ${likely}.`;
  }
  if (estimate !== undefined) return `This will spend on its periods, and raise the most spent on any by at most ${percent(share(spent))} of the budget.`;
  if (share(spent) > 0) return `This will cost ${percent(share(spent))} of the budget.`;
  if (free === undefined) return "This will cost nothing.";
  return "through" in standing
    ? "This will spend on its periods, but not past the most spent on any."
    : "This will count against this token's cap, but not raise the budget's spend.";
}

async function cost() {
  const quote = await call("quote", asked());
  await showBudget();
  if (quote.spent.rho === null) return "No budget could pay for this. Raise std.";
  if (quote.affordable) return `${price(quote)} ${quote.accuracy}`;
  if (quote.estimate !== undefined) return "Nothing new can be measured for this.";
  return `${price(quote)} That cannot be paid.${standing.stopped ? "" : " Raise std."}`;
}

function priceSoon() {
  clearTimeout(pricing);
  page.cost.textContent = "";
  const turn = (pricing = setTimeout(async () => {
    const words = page.sql.value.trim() ? await cost().catch((error) => error.message) : "";
    if (turn === pricing) page.cost.textContent = words;
  }, PAUSE_BEFORE_PRICING));
}

function showChart() {
  page.figure.hidden = page.choice.hidden = !page.charted.value;
  if (page.charted.value) page.caption.textContent = draw(page.chart, result, page.charted.value);
}

function showResult() {
  const { columns, rows, free, notes, warnings = [] } = result;
  const kinds = columns.map((name) => (rows.some((row) => typeof row[name] === "number") ? "number" : ""));
  page.rows.replaceChildren();
  page.rows.createTHead().insertRow().append(...columns.map((name, i) => element("th", name, kinds[i])));
  const body = page.rows.createTBody();
  for (const row of rows.slice(0, MOST_ROWS)) {
    body.insertRow().append(...columns.map((name, i) => element("td", shown(row[name]), kinds[i])));
  }
  const cut = rows.length > MOST_ROWS ? [`The first ${MOST_ROWS} rows are shown. The CSV has them all.`] : [];
  page.warnings.replaceChildren(...warnings.map((warning) => element("li", warning)));
  page.notes.replaceChildren(...[...notes.filter((note) => !warnings.includes(note)), ...cut].map((note) => element("li", note)));
  page.summary.textContent = `${rows.length} row(s), ${free ? "free" : "measured"}`;
  page.charted.replaceChildren(...noisyColumns(result).map((name) => new Option(name, name)));
  page.result.hidden = false;
  showChart();
}

async function run() {
  if (page.run.ariaDisabled === "true") return;
  page.run.ariaDisabled = "true";
  page.run.textContent = "Running…";
  page.result.hidden = true;
  try {
    result = await call("query", asked());
    showResult();
    await showBudget();
    priceSoon();
  } finally {
    // The owner may have amended the schema.
    call("schema").then(showSchema, () => {});
    page.run.ariaDisabled = "false";
    page.run.textContent = "Run";
  }
}

// A spreadsheet must open text as text, and never as a formula.
function csvField(value) {
  if (typeof value !== "string") return value ?? "";
  const inert = /^([\t\r\n]|\s*[=+\-@＝＋－＠])/.test(value) ? `'${value}` : value;
  return `"${inert.replaceAll('"', '""')}"`;
}

function download() {
  const lines = [result.columns, ...result.rows.map((row) => result.columns.map((name) => row[name]))];
  const text = lines.map((line) => `${line.map(csvField).join(",")}\r\n`).join("");
  const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  Object.assign(element("a"), { href, download: "result.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

async function start() {
  showSchema(await call("schema"));
  await showBudget();
  if (page.std.value === "") page.within.value ||= Number((100 * (standing.within ?? WITHIN_AT_FIRST)).toPrecision(12));
  page.login.hidden = true;
  page.console.hidden = false;
  page.sql.focus();
  priceSoon();
}

page.login.addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", page.token.value.trim().replace(/[^!-~]/g, "?"));
  page.token.value = "";
  reporting(start);
});
page.ask.addEventListener("submit", (event) => {
  event.preventDefault();
  reporting(run);
});
// Of each pair, the one that was typed in last holds.
page.within.addEventListener("input", () => (page.std.value = ""));
page.std.addEventListener("input", () => (page.within.value = ""));
page.hide.addEventListener("input", () => (page["min-count"].value = ""));
page["min-count"].addEventListener("input", () => (page.hide.checked = page["min-count"].value === ""));
page.ask.addEventListener("input", priceSoon);
page.sql.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault();
  page.ask.requestSubmit();
});
page.charted.addEventListener("change", showChart);
page.download.addEventListener("click", download);
addEventListener("resize", () => page.result.hidden || showChart());
reporting(start);
