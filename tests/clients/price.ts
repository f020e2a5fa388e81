// Prices through types generated from the service's schema. It gives only the required fields.
import createClient from "openapi-fetch";
import type { paths } from "./schema.js";

export async function price(baseUrl: string): Promise<[number, boolean, number]> {
  const { data, error } = await createClient<paths>({ baseUrl }).POST("/price", {
    body: {
      model: { type: "heston", s0: 100, v0: 0.04, r: 0.03, kappa: 1.5, theta: 0.04, sigma: 0.5 },
      payoff: { type: "asian", option: "call", strike: 100, maturity: 1, fixings: 12 },
      epsilon: 0.01,
      seed: Number.MAX_SAFE_INTEGER,
    },
  });
  if (!data) throw new Error(error.detail);
  return [data.price, data.converged, data.seed];
}
