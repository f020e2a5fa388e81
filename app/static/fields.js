// Every field of a request in the desk's words. `when` says whether it applies, and `rare` folds it away.
import { percent } from "./format.js";
import { grid } from "./surface.js";
import { amount, day, listOf, number, oneOrList, percentage, spread, text, time, wordOr } from "./values.js";
import { barrier, curve, dates, dividends, flag, matrix, nested, select, ticks, tolerance } from "./widgets.js";

const inPercent = { codec: percentage, unit: "%" };
const inTime = { codec: time, unit: (value) => (typeof value === "number" ? "years" : ""), hint: "Years, a tenor such as 6m, or a date such as 2027-12-17 or 17-Dec-27." };
const asLevel = { ...inPercent, least: 2 };
const asVolatility = { ...inPercent, least: 1 };
const inVariance = { isVariance: true, unit: (value) => (value >= 0 ? `${percent(Math.sqrt(value))} vol` : ""), hint: "A variance: 0.04 is a volatility of 20%." };
const choice = (label, choices, more) => ({ label, make: select, choices, ...more });
const rarely = (fields) => Object.fromEntries(Object.entries(fields).map(([key, field]) => [key, { ...field, folded: true }]));

export const hasAssets = (type) => ["multi_heston", "multi_asset"].includes(type);
const several = ({ model }) => hasAssets(model.type);
const onStocks = ({ model }) => model.type !== "clark_cameron";
const isContinuous = (times) => times === undefined || times === "continuous";

export const MARKET = {
  s0: { label: "Spot" },
  r: { label: "Rate", make: curve, hint: "Continuously compounded, a year." },
  q: { label: "Yield", make: curve, placeholder: "0", hint: "The dividend yield, with any borrow cost. Continuously compounded, a year." },
  dividends: { label: "Cash dividends: an ex-date and an amount on each line", make: dividends, span: 3, folded: true, placeholder: "2027-05-14  1.50\n9m  1.50" },
};

const QUANTO = {
  fx_volatility: { label: "FX volatility", ...asVolatility },
  correlation: { label: "FX correlation", hint: "Of the asset with the price of its currency in the one that is paid." },
  r: { ...MARKET.r, label: "Its rate", placeholder: "same", hint: "The rate of the asset's own currency." },
  volatility: { label: "Its volatility", ...asVolatility, placeholder: "model's" },
};

const CONVENTIONS = {
  dividend_model: choice("Dividend model", { buehler: "Buehler", escrowed: "Escrowed" }, {
    folded: true, hint: "Escrowed leaves out the dividends after the maturity.",
  }),
  quanto: { label: "Quanto: paid in another currency, at a fixed rate", make: nested, parts: QUANTO, folded: true },
};

export const HESTON = {
  v0: { label: "Variance now, v₀", ...inVariance },
  theta: { label: "Long-run var., θ", ...inVariance },
  kappa: { label: "Reversion, κ", unit: "/ year" },
  sigma: { label: "Vol of vol, σ" },
  rho: { label: "Spot-vol corr., ρ", placeholder: "0" },
};

const LEVERAGE = { leverage: { label: "Leverage", make: grid, key: "leverage", hint: "It multiplies √v, by time and moneyness." } };
const SEVERAL = { r: MARKET.r, correlation: { label: "Correlation of the assets", make: matrix, span: 3 } };

export const ONE_ASSET = {
  heston: { name: "Heston", fields: { ...MARKET, ...CONVENTIONS, ...HESTON, ...LEVERAGE } },
  black_scholes: { name: "Black-Scholes", fields: { ...MARKET, ...CONVENTIONS, volatility: { label: "Volatility", ...asVolatility } } },
  local_volatility: {
    name: "Local volatility",
    fields: { ...MARKET, ...CONVENTIONS, surface: { label: "Local volatility", make: grid, key: "surface" } },
  },
};

export const HESTON_ASSET = { s0: MARKET.s0, q: MARKET.q, ...HESTON, ...LEVERAGE, dividends: MARKET.dividends, ...CONVENTIONS };

export const OWN_RATE = { r: { ...MARKET.r, placeholder: "shared", hint: "It sets this asset's forward. The rate above discounts." } };

export const MODELS = {
  ...ONE_ASSET,
  multi_heston: { name: "Heston, several assets", fields: SEVERAL },
  multi_asset: { name: "Several assets, any models", fields: SEVERAL },
  clark_cameron: {
    name: "Clark-Cameron (test model)",
    fields: { x1_0: { label: "x₁ today", placeholder: "0" }, x2_0: { label: "x₂ today", placeholder: "0" } },
  },
};

export const CLOCK = {
  valuation_date: { label: "Valuation date", codec: day, placeholder: "YYYY-MM-DD", hint: "Needed only if a time is given as a date." },
  day_count: choice("Day count", { act_365f: "Act/365F", act_360: "Act/360" }, { folded: true }),
};

const CALL_PUT = { call: "Call", put: "Put" };
const option = (choices) => choice("Option", choices, { required: true });
const vanilla = option({ ...CALL_PUT, forward: "Forward", cosine: "Cosine (test)" });
const strike = { label: "Strike" };
const maturity = { label: "Maturity", ...inTime };
const notional = { label: "Notional", codec: amount, placeholder: "100" };
const cash = { label: "Cash paid", codec: amount, placeholder: "1" };
const watched = (label) => ({ label, make: dates, absent: "Continuous", isContinuous: true });
const touched = { label: "Touched before today", make: flag, span: 2, folded: true };
const watchWindow = {
  label: "Watched only from, to", codec: listOf(time), placeholder: "always", span: 2, hint: "Two times, such as 3m, 9m.",
  when: ({ payoff }) => isContinuous(payoff.monitoring),
};
const bound = (label) => ({ label, ...inPercent, placeholder: "none" });
const levels = (label, placeholder) => ({
  label, placeholder, ...asLevel, codec: oneOrList(percentage),
  hint: "Of the initial price. One level, or one for each observation, with - for none: -, 100, 95, 90",
});

const UNDERLYING = {
  underlying: choice("Underlying", { min: "Worst of", max: "Best of", basket: "Basket" }, { required: true, when: several }),
  basket_weights: {
    label: "Basket weights", codec: listOf(number), placeholder: "equal", span: 2,
    when: (request) => several(request) && request.payoff.underlying === "basket",
  },
};

const fixed = ({ payoff }) => !isContinuous(payoff.fixings);
const knocksIn = ({ payoff }) => payoff.knock_in_barrier !== undefined;
const mayLose = (request) => knocksIn(request) || request.payoff.knocked_in;
const hasUpside = ({ payoff }) => payoff.participation !== undefined;
const hasMemory = ({ payoff }) => payoff.memory;
const isAnnualised = ({ payoff }) => payoff.annualisation !== undefined && !isContinuous(payoff.observations);
const inMeasure = ({ measure }) => (measure === "volatility" ? asVolatility : inVariance);

export const PRODUCTS = {
  european: { name: "European", fields: { option: vanilla, strike, maturity, ...UNDERLYING } },
  american: {
    name: "American, Bermudan",
    fields: {
      option: option(CALL_PUT),
      strike,
      maturity,
      exercise: { label: "May be exercised", make: dates, absent: "At any time", isContinuous: true, hint: "The maturity always counts." },
      ...UNDERLYING,
    },
  },
  asian: {
    name: "Asian",
    fields: {
      option: vanilla,
      strike: { ...strike, when: ({ payoff }) => payoff.strike_type !== "floating" },
      maturity,
      fixings: watched("Fixings"),
      average: choice("Average", { arithmetic: "Arithmetic", geometric: "Geometric" }),
      strike_type: choice("Strike is", { fixed: "Fixed", floating: "Floating" }),
      ...UNDERLYING,
      ...rarely({
        past_fixings: { label: "Past fixings, oldest first", codec: listOf(number), span: 3, when: fixed },
        weights: { label: "Weights, past fixings first", codec: listOf(number), placeholder: "equal", span: 3, when: fixed },
        past_average: { label: "Average so far", when: (request) => !fixed(request) },
        past_years: { label: "Averaged for", unit: "years", when: (request) => !fixed(request) },
      }),
    },
  },
  digital: { name: "Digital", fields: { option: option(CALL_PUT), strike, maturity, cash, ...UNDERLYING } },
  barrier: {
    name: "Barrier",
    fields: {
      option: option(CALL_PUT),
      strike,
      maturity,
      kind: choice("Kind", {
        down_out: "Down-and-out", down_in: "Down-and-in", up_out: "Up-and-out", up_in: "Up-and-in", double_out: "Double out", double_in: "Double in",
      }, { required: true }),
      barrier: { label: "Barrier", make: barrier },
      rebate: { label: "Rebate", placeholder: "0" },
      rebate_at: choice("Rebate paid at", { touch: "The touch", maturity: "Maturity" }, { when: ({ payoff }) => payoff.rebate && payoff.kind.endsWith("out") }),
      monitoring: watched("Monitoring"),
      window: watchWindow,
      ...UNDERLYING,
      touched,
    },
  },
  touch: {
    name: "One-touch, no-touch",
    fields: {
      option: option({ one_touch: "One-touch", no_touch: "No-touch" }),
      cash,
      maturity,
      kind: choice("Kind", { up: "Up", down: "Down", double: "Double" }, { required: true }),
      barrier: { label: "Barrier", make: barrier },
      pay_at: choice("Paid at", { maturity: "Maturity", touch: "The touch" }, { when: ({ payoff }) => payoff.option === "one_touch" }),
      monitoring: watched("Monitoring"),
      window: watchWindow,
      ...UNDERLYING,
      touched,
    },
  },
  lookback: {
    name: "Lookback",
    fields: {
      option: option(CALL_PUT),
      strike: { ...strike, placeholder: "floating" },
      maturity,
      monitoring: watched("Monitoring"),
      past_extreme: { label: "Extreme so far", placeholder: "spot", folded: true },
    },
  },
  autocallable: {
    name: "Autocallable",
    fold: "Buffer, upside, payments, trade under way",
    fields: {
      maturity,
      observations: { label: "Observations", make: dates },
      autocall_barrier: ({ payoff }) => ({
        ...levels("Autocall level", payoff.issuer_call ? "none" : "100"), codec: wordOr(/^none$/i, oneOrList(percentage)),
        hint: "Of the initial price. One level, or one for each observation, as in -, 100, 95, 90. Type none for no autocall.",
      }),
      issuer_call: {
        label: "The issuer may call", make: dates, absent: "Never", every: "On every observation",
        hint: "At its own choice, before the maturity. Listed dates must be observations. An empty autocall level then means none.",
      },
      coupon: {
        label: "Coupon per date", ...inPercent, codec: oneOrList(percentage), placeholder: "0",
        hint: "Of the notional, for each observation and not for a year. One for all, or one for each.",
      },
      coupon_barrier: levels("Coupon barrier", "autocall"),
      knock_in_barrier: { ...bound("Knock-in barrier"), ...asLevel, hint: "In percent of the initial price: 65, not 0.65." },
      knock_in_monitoring: { label: "Knock-in is watched", make: dates, absent: "At maturity", when: knocksIn },
      memory: { label: "Memory", make: flag, hint: "A paid coupon also pays those missed before it." },
      notional,
      initial: { label: "Initial price", codec: oneOrList(number), placeholder: "spot", hint: "It stays when the spot is changed. With several assets, one for each." },
      ...UNDERLYING,
      ...rarely({
        put_strike: { label: "Put strike", ...asLevel, placeholder: "100", when: mayLose },
        put_gearing: {
          label: "Put gearing", ...inPercent, least: 5, placeholder: "1 / strike", when: mayLose, hint: "The loss for each unit below the put strike: 100 for a buffer.",
        },
        protection: { label: "Protection", ...asLevel, placeholder: "0", when: mayLose, hint: "The least that a knocked-in note repays." },
        participation: { label: "Participation", ...inPercent, least: 5, placeholder: "0", hint: "In the upside, if it is never called." },
        upside_strike: { label: "Upside strike", ...asLevel, placeholder: "100", when: hasUpside },
        upside_cap: { ...bound("Upside cap"), least: 1, when: hasUpside, hint: "The most that the upside pays, of the notional: 25, not 125." },
        bonus: { label: "Bonus", ...inPercent, least: 0.5, placeholder: "0", hint: "Paid at maturity if it was never called and never knocked in." },
        payments: {
          label: "Each date is paid", codec: wordOr(/^\d+ ?d$/i, listOf(time)), placeholder: "that day", span: 2,
          hint: "3d for three business days later, or a time for each observation.",
        },
        missed_coupons: { label: "Coupons missed", placeholder: "0", when: hasMemory },
        missed_amount: {
          label: "Amount missed", ...inPercent, placeholder: "as listed", when: hasMemory, hint: "Needed only if a list of coupons leaves out the missed ones.",
        },
        knocked_in: { label: "Knocked in", make: flag, hint: "The protection was lost before today." },
      }),
    },
  },
  cliquet: {
    name: "Cliquet",
    fields: {
      maturity,
      resets: { label: "Resets", make: dates },
      local_floor: bound("Local floor"),
      local_cap: bound("Local cap"),
      notional,
      global_floor: bound("Global floor"),
      global_cap: bound("Global cap"),
      ...rarely({
        past_returns: { label: "Past returns, before clipping", codec: listOf(percentage), unit: "%", least: 0, span: 2 },
        last_reset_price: { label: "Last reset price", placeholder: "spot" },
      }),
    },
  },
  forward_start: {
    name: "Forward start",
    fields: {
      option: option(CALL_PUT),
      start: { label: "Strike date", ...inTime },
      maturity,
      moneyness: { label: "Strike, of spot then", ...asLevel, placeholder: "100" },
    },
  },
  variance: {
    name: "Variance, volatility",
    fields: {
      option: option({ forward: "Swap", ...CALL_PUT }),
      measure: choice("On realised", { variance: "Variance", volatility: "Volatility" }),
      maturity,
      strike: ({ payoff }) => ({ ...strike, ...inMeasure(payoff) }),
      observations: watched("Observations"),
      notional: { ...notional, hint: "Paid for 1 of variance, or for 100% of volatility." },
      annualisation: {
        label: "Annualisation", placeholder: "by time", when: ({ payoff }) => !isContinuous(payoff.observations),
        hint: "Such as 252: realised variance is that times the mean squared return.",
      },
      cap: ({ payoff }) => ({ label: "Cap", ...inMeasure(payoff), placeholder: "none" }),
      ...rarely({
        start: { label: "Returns count from", ...inTime, placeholder: "today" },
        past_variance: { label: "Variance so far", ...inVariance },
        past_years: { label: "Accrued for", unit: "years", when: (request) => !isAnnualised(request) },
        past_observations: { label: "Returns so far", when: isAnnualised },
      }),
    },
  },
};

export const BOOKING = rarely({
  payment: { label: "Payment", ...inTime, placeholder: "maturity" },
  funding_spread: {
    label: "Funding spread", ...inPercent, codec: spread, least: 0.02, placeholder: "0", hint: "Added to the rate that discounts: 0.5, or 50bp.",
  },
  id: { label: "Trade id", codec: text },
});

export const GREEKS = {
  delta: "Delta", gamma: "Gamma", vega: "Vega", theta: "Theta", rho: "Rho", d_correlation: "Correlation",
  d_v0: "∂/∂v₀", d_theta: "∂/∂θ", d_kappa: "∂/∂κ", d_sigma: "∂/∂σ", d_rho: "∂/∂ρ", d_r: "∂/∂r", d_maturity: "∂/∂T",
};

function greeksOf(request) {
  const hasVariance = (request.model.assets ?? [request.model]).some(({ type = "heston" }) => type === "heston");
  const applies = ([name]) => (name === "d_correlation"
    ? several(request)
    : hasVariance || !["d_v0", "d_theta", "d_kappa", "d_sigma", "d_rho"].includes(name));
  return Object.fromEntries(Object.entries(GREEKS).filter(applies));
}

export const EPSILON = {
  label: "Target error, ε", make: tolerance, hasOwnKeys: true,
  hint: "The root-mean-square error to reach: in the price's own unit, or as 0.01% or 1bp of the notional, or else of the spot.",
};

export const ACCURACY = {
  greeks: { label: "Greeks", make: ticks, choices: greeksOf, rare: (name) => GREEKS[name].startsWith("∂"), fold: "By parameter", when: onStocks },
  greek_tolerance: { label: "Error of Greeks", ...inPercent, placeholder: "1", when: onStocks, hint: "Each Greek's target error, in percent of its size." },
  time_limit: { label: "Time limit", unit: "s", placeholder: "default", hint: "If given, you get the best answer in that time." },
  seed: { label: "Seed", placeholder: "random" },
  ...rarely({
    estimator: choice("Estimator", { antithetic: "Antithetic", standard: "Standard", single_level: "Single level" }),
    scheme: choice("Scheme", (request) => ({ auto: "Automatic", milstein: "Milstein", ...(onStocks(request) && { qe: "QE" }) })),
    sampling: choice("Sampling", { auto: "Automatic", sobol: "Sobol", pseudo: "Pseudo-random" }),
    variance_reduction: { label: "Control variates, parity and conditioning", make: flag, usual: true, span: 3 },
  }),
};

// Of a fit.
export const OF_HESTON = { folded: true, when: ({ type }) => type !== "local_volatility" };

export const FELLER = { feller: { label: "Keep 2κθ ≥ σ² (Feller)", make: flag, span: 2, ...OF_HESTON } };

export const LIMITS = rarely({
  min_maturity: { label: "Shortest maturity", codec: time, placeholder: "any" },
  max_maturity: { label: "Longest maturity", codec: time, placeholder: "any" },
  min_strike: { label: "Lowest strike", placeholder: "any" },
  max_strike: { label: "Highest strike", placeholder: "any" },
});

export const READING = rarely({
  expiry: { label: "Expiry", codec: day, placeholder: "from the file" },
  option: { label: "Call or put", codec: text, placeholder: "from the file" },
  moneyness: { label: "Moneyness of", codec: text, placeholder: "spot or forward" },
  sheet: { label: "Sheet", codec: text, placeholder: "first with quotes" },
});
