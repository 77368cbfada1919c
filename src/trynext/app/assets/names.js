// Users' names, which a choice must follow when they are renamed.

// Near enough to the library's comparison. A name that it fails to match is pointed out, and never guessed.
export const fold = (name) => name.normalize("NFKC").trim().replace(/\s+/g, " ").toLowerCase();
export const isSame = (one, other) => fold(one) === fold(other);
export const distinct = (names) => [...new Set(names)];
export const quoted = (names) => names.map((name) => `“${name}”`).join(", ");

const MOST_LISTED = 40;
export function shortList(names) {
  const more = names.length - MOST_LISTED;
  return quoted(names.slice(0, MOST_LISTED)) + (more > 0 ? ` and ${more.toLocaleString("en")} more` : "");
}

// Gives the `present` names of what had a name under the renaming `before`. There are several if a merger was undone.
// One that is no longer there gets the name that it would have.
export function follower(before, after, present) {
  const renamed = (old) => after.find(([other]) => isSame(other, old))?.[1] ?? old;
  const found = (olds) => distinct(olds.flatMap((old) => present.filter((name) => isSame(name, renamed(old)))));
  const sources = (pairs, name) => pairs.filter(([, other]) => isSame(other, name)).map(([old]) => old);
  return (name) => {
    const olds = sources(before, name);
    const isTakenOver = sources(after, name).some((old) => !olds.includes(old));
    const mayBeOwn = !isTakenOver && !before.some(([old]) => isSame(old, name));
    const tries = [olds.length && mayBeOwn ? [name, ...olds] : olds, [name]];
    return tries.map(found).find(({ length }) => length) ?? [renamed(name)];
  };
}

// Sets a key's value in a list of pairs, at its end. `undefined` removes it.
export const withPair = (pairs, key, value) => [
  ...pairs.filter(([other]) => other !== key),
  ...(value === undefined ? [] : [[key, value]]),
];
export const valueOf = (pairs, key) => pairs.find(([other]) => other === key)?.[1];
