// A book's value, net Greeks, scenarios and positions, as figures, tables and charts.
import { chart } from "./chart.js";
import { element, facts, note, table } from "./dom.js";
import { PRODUCTS } from "./fields.js";
import { figure, inMoney, plain, rounded, withError } from "./format.js";
import { warningsOf } from "./labels.js";
import { errorBar } from "./result.js";

const MOST_WARNINGS = 20;
const TONES = ["good", "warm", "bad", "ink"];

// A heading, the Greek, and what turns it into a desk's unit.
const deskUnits = (spot, days) => [
  ["Delta, units of stock", "delta", 1], ["Cash delta", "delta", spot], ["Cash gamma, per 1%", "gamma", spot ** 2 / 100],
  ["Vega, per point", "vega", 0.01], ["Theta, per day", "theta", 1 / days], ["Rho, per bp", "rho", 1e-4],
];

const signed = (value, unit) => `${value > 0 ? "+" : ""}${plain(100 * value)}${unit}`;
const volatilityName = (shift) => (shift ? `Vol ${signed(shift, " pts")}` : "Vol unchanged");
const card = (title, isWhole, ...body) => element("section", { class: `card${isWhole ? " whole" : ""}` }, element("h2", {}, title), body);

export const gridName = (spot, volatility) => `Spot ${spot ? signed(spot, "%") : "unchanged"}, ${volatilityName(volatility).toLowerCase()}`;

export const badRowsView = (bad) => bad.length > 0 && element(
  "section", { class: "card whole", id: "bad-rows" }, element("h2", {}, "Rows that were not valued"),
  element("ul", {}, bad.toSorted((a, b) => a.row - b.row).map(({ row, id, messages }) => element(
    "li", { class: "error" }, element("strong", {}, `Row ${row}${id ? ` (${id})` : ""}: `), messages.join(" ").replace(/^row \d+(, |: )/, "").replaceAll("`", ""),
  ))),
);

function greeksView({ net_greeks: net, request }) {
  const [days, names] = [request.day_count === "act_360" ? 360 : 365, Object.keys(net)];
  const units = names.map((name) => deskUnits(request.market.assets[name].s0, days));
  const rows = deskUnits(1, days).map(([heading], row) => [heading, ...names.map((name, column) => {
    const [, greek, unit] = units[column][row];
    return net[name][greek] ? inMoney(unit * net[name][greek].value, unit * net[name][greek].rmse) : "–";
  })]);
  return [
    table("Net Greeks", ["", ...names], rows),
    note("Cash gamma is the change in delta for a rise of 1%, times the spot. The theta and rho of a trade on several assets count under its first."),
  ];
}

function gridViews({ spots, shifts }, cellAt) {
  const most = Math.max(...shifts.flatMap((shift) => spots.map((spot) => Math.abs(cellAt(spot, shift).pnl)))) || 1;
  const others = shifts.filter(Boolean);
  const marks = shifts.flatMap((shift) => {
    const tone = shift ? TONES[others.indexOf(shift) % TONES.length] : "main";
    const points = spots.map((spot) => {
      const { pnl, rmse } = cellAt(spot, shift);
      return { x: spot, y: pnl, tip: `${gridName(spot, shift)}: ${inMoney(pnl, rmse)}` };
    });
    return [{ kind: "line", points, tone }, { kind: "dots", points, tone, radius: 2.5, name: volatilityName(shift) }];
  });
  const shaded = ({ pnl, rmse }) => element(
    "span", { class: `heat ${pnl < 0 ? "bad" : "good"}`, style: `--heat: ${Math.round(35 * Math.abs(pnl) / most)}%` }, rmse || pnl ? inMoney(pnl, rmse) : "0",
  );
  const x = { title: "move of every spot", format: (spot) => signed(rounded(spot, 6), "%") };
  return [
    chart({ label: "Profit and loss against the spot", marks: [{ kind: "level", y: 0, tone: "faint" }, marks], x, y: { format: (y) => figure(rounded(y, 6)) }, height: 215 }),
    table("Profit and loss", ["Spot", ...shifts.map(volatilityName)], spots.map((spot) => [signed(spot, "%"), ...shifts.map((shift) => shaded(cellAt(spot, shift)))])),
  ];
}

function namedView(scenarios) {
  const ends = scenarios.flatMap(({ pnl, rmse }) => [pnl - rmse, pnl + rmse]);
  const reach = [Math.min(0, ...ends), Math.max(0, ...ends)];
  return table("Named scenarios", ["", "P&L", ""], scenarios.map(({ id, pnl, rmse }, index) => [id ?? `Scenario ${index + 1}`, inMoney(pnl, rmse), errorBar(pnl, rmse, reach)]));
}

const positionsView = ({ positions, request }, rows) => table("Positions", ["Trade", "Product", "Asset", "Quantity", "Price of one", "Value"], positions.map((each, index) => [
  each.id ?? `Row ${rows[index]}`, PRODUCTS[request.positions[index].payoff.type].name, [each.asset].flat().join(", "), figure(each.quantity, 6),
  withError(each.price, each.rmse) + (each.converged ? "" : " (not converged)"), inMoney(each.value, each.value_rmse),
]));

// `rows` are the lines of the valued positions. The named scenarios follow the `grid`'s. With `bad` rows, every sum says that it is partial.
export function riskView(risk, { rows, bad, grid, warnings }) {
  const part = bad.length ? ", good rows only" : "";
  const byName = new Map(risk.scenarios.slice(0, grid.count).map((scenario) => [scenario.id, scenario]));
  const [picture, figures] = gridViews(grid, (spot, shift) => byName.get(gridName(spot, shift)) ?? { pnl: 0, rmse: 0 });
  const [named, [worst]] = [risk.scenarios.slice(grid.count), risk.scenarios.toSorted((a, b) => a.pnl - b.pnl)];
  const own = risk.positions.flatMap((each, index) => each.warnings.map(({ code, message }) => ({ code, message: `Row ${rows[index]}. ${message}` })));
  const value = inMoney(risk.value, risk.rmse);
  return [
    element(
      "section", { class: "card whole headline" },
      element(
        "div", {}, element("p", { class: "figure", id: "book-value" }, bad.length ? "No total" : value),
        element("p", { class: bad.length || !risk.converged ? "error" : "muted" }, bad.length
          ? `${bad.length} of the ${bad.length + rows.length} rows could not be valued`
          : `The book's value${risk.converged ? "" : ", not converged"}`),
      ),
      facts(
        bad.length > 0 && [`Value${part}`, value], ["Positions valued", figure(rows.length)],
        worst && [`Worst scenario${part}`, worst.id ?? "Unnamed"], worst && ["Its P&L", inMoney(worst.pnl, worst.rmse)],
      ),
      warningsOf([...warnings, ...risk.warnings]),
    ),
    badRowsView(bad),
    card(`Net Greeks${part}`, false, greeksView(risk)),
    grid.count > 0 && [card(`Profit and loss against the spot${part}`, false, picture), card(`Scenarios${part}`, false, figures)],
    named.length > 0 && card(`The market file's scenarios${part}`, false, namedView(named)),
    card(
      "Positions", true, positionsView(risk, rows), warningsOf(own.slice(0, MOST_WARNINGS)),
      own.length > MOST_WARNINGS && note(`There are ${figure(own.length - MOST_WARNINGS)} more warnings.`),
    ),
  ];
}
