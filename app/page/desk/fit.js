// A fitted model, with the request that gave it. It is kept until the market changes.
import { post } from "../common/service.js";

export class Fit {
  // Its alternatives, once they have been asked for, and the warnings about any that are missing.
  others;
  othersWarnings = [];

  constructor(request, reply) {
    [this.request, this.reply] = [request, reply];
  }

  static async of(request, step) {
    return new Fit(request, await post("/calibrate", request, step("Fit")));
  }

  isOf(request) {
    return JSON.stringify(request) === JSON.stringify(this.request);
  }

  // They cost several fits, which the price must not wait for. The same request gives the same fit.
  async alternatives(step) {
    if (!this.others) {
      const { alternatives, warnings } = await post("/calibrate", { ...this.request, alternatives: true }, step("Other fits"));
      [this.others, this.othersWarnings] = [alternatives, warnings.filter(({ code }) => code === "no_alternative")];
    }
    return this.others;
  }
}
