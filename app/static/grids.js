// A model's grid of local volatilities or leverages: {times, moneyness, values}.
import { rounded } from "./format.js";

const GRID_KEYS = ["surface", "leverage"];

export const gridKeyOf = (asset) => GRID_KEYS.find((key) => asset[key]);

export const flatGrid = (value) => ({ times: [1], moneyness: [1], values: [[value]] });

export const moneynessOf = ({ moneyness }, row) => (Array.isArray(moneyness[0]) ? moneyness[row] : moneyness);

// Linear in the log of the moneyness, and flat outside the row's points.
export function valueAt(grid, row, x) {
  const [points, values] = [moneynessOf(grid, row), grid.values[row]];
  const above = points.findIndex((point) => point >= x);
  if (above <= 0) return values.at(above);
  const weight = Math.log(x / points[above - 1]) / Math.log(points[above] / points[above - 1]);
  return values[above - 1] + weight * (values[above] - values[above - 1]);
}

// One figure for an asset under any model: its volatility near the money.
export function volatilityOf(asset) {
  const grid = asset[gridKeyOf(asset)];
  const squares = grid?.values.map((_, row) => valueAt(grid, row, 1) ** 2) ?? [1];
  const factor = Math.sqrt(squares.reduce((sum, square) => sum + square, 0) / squares.length);
  return asset.surface ? factor : asset.volatility ?? factor * Math.sqrt((asset.v0 + asset.theta) / 2);
}

// The same grid against the price, once the martingale starts at `start` and is rescaled to 1.
export function rebased(grid, start) {
  const over = (x) => (Array.isArray(x) ? x.map(over) : rounded(x / start, 10));
  return { ...grid, moneyness: over(grid.moneyness) };
}
