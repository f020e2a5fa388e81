// Rough paths of a request's model, to illustrate a contract. No price comes from them.
import { gridKeyOf, valueAt, volatilityOf } from "./grids.js";
import { assetsOf } from "./trades.js";

const DAY = 864e5;
const MOST_DATES = 10000;

export function yearsTo(when, { valuation_date: today, day_count: dayCount }) {
  if (typeof when === "number") return when;
  return (Date.parse(when) - Date.parse(today)) / DAY / (dayCount === "act_360" ? 360 : 365);
}

// A schedule's dates are taken as evenly spaced: only the server knows the holidays.
export function timesOf(dates, request) {
  const maturity = yearsTo(request.payoff.maturity, request);
  const spaced = (count, at) => Array.from({ length: Math.min(count, MOST_DATES) || 0 }, (_, index) => at(index));
  if (typeof dates === "number") return spaced(dates, (index) => maturity * (index + 1) / dates);
  if (Array.isArray(dates)) return dates.map((when) => yearsTo(when, request));
  const [, count, unit] = String(dates?.every).toLowerCase().match(/^(\d+) ?([dwmy])$/) ?? [];
  if (!(count > 0)) return [];
  const [first, step] = [yearsTo(dates.first, request), count * { d: 1 / 261, w: 7 / 365, m: 1 / 12, y: 1 }[unit]];
  const last = dates.last ? yearsTo(dates.last, request) : maturity;
  return spaced(Math.floor((last - first) / step + 1.1), (index) => Math.min(last, first + index * step));
}

// Seeded, so that the picture moves only when the inputs do.
function normals(seed) {
  let state = seed;
  const uniform = () => (state = (state * 48271) % 2147483647) / 2147483647;
  return () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
}

function cholesky(matrix) {
  const lower = matrix.map(() => []);
  matrix.forEach((row, i) => row.slice(0, i + 1).forEach((entry, j) => {
    const rest = entry - lower[i].reduce((sum, value, k) => sum + value * lower[j][k], 0);
    lower[i][j] = i === j ? Math.sqrt(Math.max(0, rest)) : rest / (lower[j][j] || Infinity);
  }));
  return lower;
}

// A curve counts as flat, at its first point beyond the maturity.
function flatRate(rate, maturity, request) {
  if (!rate?.times) return rate ?? 0;
  const times = rate.times.map((when) => yearsTo(when, request));
  const index = times.findIndex((time) => time >= maturity);
  return rate.rates?.at(index) ?? -Math.log(rate.discounts?.at(index)) / times.at(index);
}

// The rate at which an asset's forward grows.
export function carryOf(asset, years, request) {
  const { r = asset.r ?? request.model.r, correlation = 0, fx_volatility: fx = 0, volatility = volatilityOf(asset) } = asset.quanto ?? {};
  return flatRate(r, years, request) - flatRate(asset.q, years, request) - correlation * fx * volatility;
}

// What multiplies √v over the step that ends at a time, for a value of the martingale.
function leverageOf(asset, request) {
  const grid = asset[gridKeyOf(asset)];
  if (!grid) return () => 1;
  const ends = grid.times.slice(0, -1).map((when) => yearsTo(when, request)).concat(Infinity);
  return (time, x) => valueAt(grid, ends.findIndex((end) => end >= time), x);
}

function stockPath(request, times, normal) {
  const { model } = request;
  const lower = cholesky(model.correlation ?? [[1]]);
  const stocks = assetsOf(model).map((asset) => ({
    kappa: 0, theta: 0, sigma: 0, rho: 0, ...asset, price: asset.s0, variance: asset.v0 ?? (asset.surface ? 1 : asset.volatility ** 2),
    martingale: 1, leverageAt: leverageOf(asset, request),
    drift: carryOf(asset, times.at(-1), request), drops: (asset.dividends ?? []).map(({ time, amount }) => [yearsTo(time, request), amount]),
  }));
  return times.map((time, step) => {
    const h = step && time - times[step - 1];
    const draws = stocks.map(normal);
    return stocks.map((stock, i) => {
      const { kappa, theta, sigma, rho } = stock;
      const [z, v] = [lower[i].reduce((sum, weight, k) => sum + weight * draws[k], 0), Math.max(0, stock.variance)];
      const paid = stock.drops.reduce((sum, [when, amount]) => sum + (when > time - h && when <= time ? amount : 0), 0);
      const deviation = stock.leverageAt(time, stock.martingale) * Math.sqrt(v * h);
      const growth = Math.exp(deviation * z - deviation ** 2 / 2);
      stock.martingale *= growth;
      stock.price = Math.max(0, stock.price * Math.exp(stock.drift * h) * growth - paid);
      stock.variance += (theta - v) * -Math.expm1(-kappa * h) + sigma * Math.sqrt(v * h) * (rho * z + Math.sqrt(1 - rho ** 2) * normal());
      return stock.price;
    });
  });
}

function clarkCameronPath({ model }, times, normal) {
  let [x1, x2] = [model.x1_0 ?? 0, model.x2_0 ?? 0];
  return times.map((time, step) => {
    const root = step && Math.sqrt(time - times[step - 1]);
    x2 += x1 * root * normal();
    x1 += root * normal();
    return [x2];
  });
}

// For each path and each of the times, which start at 0, the assets' prices.
export function samplePaths(request, times, count) {
  const [normal, path] = [normals(20140801), request.model.type === "clark_cameron" ? clarkCameronPath : stockPath];
  return Array.from({ length: count }, () => path(request, times, normal));
}
