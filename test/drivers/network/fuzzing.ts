import fc from 'fast-check';

/** `FUZZ_RUNS` and `FUZZ_SEED` make a longer or another run. */
export const runs = (usual) => ({
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: Number(process.env.FUZZ_RUNS ?? usual),
});

export const joined = (...parts) =>
  fc.tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part))).map((all) => all.join(''));

export const several = (part, maxLength) => fc.array(part, { maxLength }).map((all) => all.join(''));

/** The text after one to three edits, each of which replaces up to three characters with a splinter, or with nothing. */
export function damaged(text, splinters) {
  const place = fc.noBias(fc.nat(9999));
  const edits = fc.array(fc.tuple(place, fc.nat(3), fc.constantFrom('', ...splinters)), { minLength: 1, maxLength: 3 });
  const apply = (whole, [position, length, splinter]) => {
    const at = position % (whole.length + 1);
    return whole.slice(0, at) + splinter + whole.slice(at + length);
  };
  return fc.tuple(text, edits).map(([whole, all]) => all.reduce(apply, whole));
}
