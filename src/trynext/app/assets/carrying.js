// Step 5: a case carries over to another policy, under its names. `lost` has what does not fit it.

import { distinct, follower, valueOf } from "./names.js";

export function carriedOver({ given, tried, exclude, started, renames: before = [], scale: earlierScale }, policy) {
  const { id, treatments, categorical, numeric, scale, order } = policy;
  const renames = Object.entries(order?.reading.rename ?? {});
  const lost = [];
  const fitting = (name, present, description) => {
    const found = follower(before, renames, present)(name).filter((each) => present.includes(each));
    if (!found.length) lost.push(description);
    return found;
  };
  const covariate = ([name, value]) => {
    const values = valueOf(categorical, name) ?? (numeric.includes(name) ? [value] : []);
    return single(value, values, `${name}: ${value}`).map((each) => [name, each]);
  };
  const single = (name, present, description) => {
    const found = fitting(name, present, description);
    if (found.length > 1) lost.push(description);
    return found.length > 1 ? [] : found;
  };
  const result = ([name, value]) => {
    const fits = scale.text === earlierScale || scale.levels.includes(value);
    return single(name, fits ? treatments : [], `${name}: ${value}`).map((each) => [each, value]);
  };
  // Of two treatments that were merged, only one result can stay.
  const isFirst = ([name, value], place, all) => {
    if (valueOf(all, name) !== value) lost.push(`${name}: ${value}`);
    return all.findIndex(([other]) => other === name) === place;
  };
  return {
    given: given.flatMap(covariate),
    tried: tried.flatMap(result).filter(isFirst),
    exclude: distinct(exclude.flatMap((name) => fitting(name, treatments, `cannot have ${name}`))),
    started: distinct(started.flatMap((name) => single(name, treatments, `is on ${name}`))),
    lost,
    renames,
    policy: id,
    scale: scale.text,
  };
}
