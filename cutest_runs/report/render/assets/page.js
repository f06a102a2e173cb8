// Names reach the page only as text nodes. A cost of null is a failure.

const byId = id => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const PAGE = 100;
const flagged = data.worse.map(row => row.includes(1));
// `sort` is "problem", "n" or a solver's index.
const view = { hidden: new Set(), sort: null, direction: 1, page: 0, problem: 0 };

const metric = () => data.metrics[byId("metric").selectedIndex];
const selected = () => metric().solvers.filter(j => !view.hidden.has(j));
const cost = (i, j) => metric().costs[i][metric().solvers.indexOf(j)] ?? Infinity;
const look = j => ({
  index: j, colour: data.colours[j % data.colours.length], dashes: data.dashes[j % data.dashes.length],
});
const curve = (j, points) => ({ label: data.solvers[j], look: look(j), points });

function html(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function table(header, rows, notes = []) {
  const line = (tag, cells) => html("tr", {}, ...cells.map(cell => html(tag, {}, cell)));
  const body = html("tbody", {}, ...rows.map(cells => line("td", cells)));
  const grid = html("table", {}, html("thead", {}, line("th", header)), body);
  const remarks = notes.map(note => html("p", { className: "note" }, note));
  return html("div", {}, html("div", { className: "scroll" }, grid), ...remarks);
}

function distribution(values) {
  const finite = Float64Array.from(values.filter(Number.isFinite)).sort();
  return Array.from(finite, (value, k) => [value, (k + 1) / values.length])
    .filter(([value], k) => value !== finite[k + 1]);
}

// Ratios depend on who takes part, so the profiles are worked out here for the selection.
function profiles() {
  const { costs: all, solvers, floor } = metric(), chosen = selected();
  const columns = chosen.map(j => solvers.indexOf(j));
  const costs = all.map(row => {
    const least = Math.min(floor, ...row.filter(value => value > 0));
    return columns.map(k => (row[k] === 0 ? least : row[k] ?? Infinity));
  });
  const ratios = costs.map(row => {
    const best = Math.min(...row);
    return row.map(value => (value === Infinity ? value : value / best));
  });
  const curves = grid => chosen.map((j, k) => curve(j, distribution(grid.map(row => row[k]))));
  const wins = new Map(chosen.map((j, k) => [j, ratios.filter(row => row[k] === 1).length]));
  const sized = metric().title === "evaluations" && !data.sizes.includes(null);
  const simplex = sized ? curves(costs.map((row, i) => row.map(value => value / (data.sizes[i] + 1)))) : null;
  return { performance: curves(ratios), budget: curves(costs), simplex, wins };
}

function drawOverview() {
  const { title, unit, notes, solvers, summary, pairs } = metric();
  const { performance, budget, simplex, wins } = profiles(), share = "share of problems solved";
  byId("metric-notes").textContent = notes.join(" ");
  byId("solvers").querySelectorAll("input").forEach((box, j) => { box.disabled = !solvers.includes(j); });
  const { max_ratio, max_budget, log_base } = data.options;
  const profile = (curves, label, end) => plot(curves, label, share, { end, base: log_base });
  byId("performance").replaceChildren(profile(performance, `${title} / best solver's`, max_ratio));
  byId("budget").replaceChildren(profile(budget, `budget (${unit})`, metric().main ? max_budget : null));
  byId("more-wild").hidden = !simplex;
  byId("simplex").replaceChildren(simplex ? profile(simplex, "budget (evaluations / (n + 1))", max_budget) : "");

  const lines = summary.rows
    .map((row, j) => row.map((cell, k) => (summary.header[k] === "wins" ? wins.get(j) ?? "-" : cell)))
    .filter((_, j) => !view.hidden.has(j));
  byId("summary").replaceChildren(table(summary.header, lines, summary.notes));
  const shown = cells => cells.filter((_, k) => !k || !view.hidden.has(solvers[k - 1]));
  const rows = pairs.rows.filter((_, k) => !view.hidden.has(solvers[k])).map(shown);
  byId("pairs").replaceChildren(table(shown(pairs.header), rows, pairs.notes));
  const counted = cells => cells.filter((_, k) => !view.hidden.has(k - 1));
  byId("statuses").replaceChildren(table(counted(data.statuses.header), data.statuses.rows.map(counted)));
}

const outcome = (i, j) => data.status[i][j] || (data.solved[i][j] ? "solved" : "failed");
const flag = raised => (raised ? " ⚑" : "");

function drawDetail() {
  const i = view.problem, histories = data.histories[i] ?? {};
  const solvers = [...data.solvers.keys()].filter(j => !view.hidden.has(j));
  const objective = j => String(Number(data.objective[i][j]?.toPrecision(10) ?? NaN)).replace("NaN", "-");
  const rows = solvers.map(j => [
    data.solvers[j], outcome(i, j), number(cost(i, j)), objective(j) + flag(data.worse[i][j]),
    ...(data.violation ? [number(data.violation[i][j])] : []),
  ]);
  const header = ["solver", "status", metric().unit, "objective", ...(data.violation ? ["violation"] : [])];
  byId("detail-title").textContent = `Details: ${data.problems[i]}`;
  byId("detail-table").replaceChildren(table(header, rows));

  const traced = solvers.filter(j => j in histories);
  byId("convergence").hidden = !traced.length;
  // Iterates and failures may violate constraints, and so lie below any optimum.
  const passed = traced.filter(j => data.solved[i][j]);
  const lowest = Math.min(...(passed.length ? passed : traced).map(j => data.objective[i][j] ?? Infinity));
  // A logarithmic axis has no 0, so an exact answer is drawn at the level of rounding.
  const series = (key, base) => traced.map(j => curve(j, histories[j].time.flatMap((time, k) => {
    const value = histories[j][key][k], least = Number.EPSILON * Math.max(1, Math.abs(base));
    return time > 0 && value !== null ? [[time, Math.max(Math.abs(value - base), least)]] : [];
  })));
  byId("residuals").replaceChildren(plot(series("gnorm", 0), "seconds", "gradient norm or KKT error"));
  byId("gaps").replaceChildren(plot(series("fun", lowest), "seconds", "|f − best final f|"));
}

function listed() {
  const wanted = byId("search").value.toLowerCase(), chosen = selected();
  const passes = {
    all: () => true, flagged: i => flagged[i], failed: i => chosen.some(j => !data.solved[i][j]),
  }[byId("show").value];
  const rows = [...data.problems.keys()].filter(i => data.problems[i].toLowerCase().includes(wanted) && passes(i));
  if (view.sort === null) return rows;
  const keys = view.sort === "problem" ? data.problems
    : view.sort === "n" ? data.sizes : data.problems.map((_, i) => cost(i, view.sort));
  const names = new Intl.Collator("en", { numeric: true });
  const order = view.sort === "problem" ? names.compare : (a, b) => (a > b) - (a < b);
  return rows.sort((a, b) => view.direction * order(keys[a], keys[b]));
}

function problemRow(i, chosen) {
  const best = Math.min(...chosen.map(j => cost(i, j)));
  const onclick = () => {
    view.problem = i;
    drawDetail();
    byId("detail").scrollIntoView();
  };
  const cell = j => (cost(i, j) === Infinity
    ? html("span", { className: "failed" }, outcome(i, j))
    : html(cost(i, j) === best ? "b" : "span", {}, number(cost(i, j)) + flag(data.worse[i][j])));
  const name = html("button", { onclick }, data.problems[i] + flag(flagged[i]));
  return [name, data.sizes[i] ?? "-", ...chosen.map(cell)];
}

function drawProblems(page = 0) {
  const rows = listed(), chosen = selected(), keys = ["problem", "n", ...chosen];
  const first = page * PAGE, last = Math.min(first + PAGE, rows.length);
  view.page = page;
  const header = keys.map((key, k) => html("button", {
    onclick() {
      view.direction = view.sort === key ? -view.direction : 1;
      view.sort = key;
      drawProblems();
      byId("problems").querySelectorAll("th button")[k].focus();
    },
  }, data.solvers[key] ?? key));
  byId("problems").replaceChildren(table(header, rows.slice(first, last).map(i => problemRow(i, chosen))));
  header[keys.indexOf(view.sort)]?.parentNode.setAttribute("aria-sort", view.direction > 0 ? "ascending" : "descending");
  byId("position").textContent = rows.length ? `${first + 1} to ${last} of ${rows.length}` : "no match";
  byId("previous").disabled = !page;
  byId("next").disabled = last >= rows.length;
}

function draw() {
  drawOverview();
  drawDetail();
  drawProblems();
}

byId("metric").append(...data.metrics.map(({ title, main }) => html("option", { selected: main }, title)));
byId("solvers").append(...data.solvers.map((name, j) => {
  const onchange = () => {
    if (!view.hidden.delete(j)) view.hidden.add(j);
    draw();
  };
  return html("label", {}, html("input", { type: "checkbox", checked: true, onchange }), swatch(look(j)), name);
}));
byId("metric").onchange = draw;
byId("search").oninput = byId("show").onchange = () => drawProblems();
byId("previous").onclick = () => drawProblems(view.page - 1);
byId("next").onclick = () => drawProblems(view.page + 1);
draw();
