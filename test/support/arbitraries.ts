// Inputs for property tests. Random text rarely gets past a parser's first check, so these start from valid input.
import fc from 'fast-check';

/** Text that is joined from `pieces` and a few random characters. */
export const textFrom = (...pieces) =>
  fc
    .array(
      fc.oneof(
        { weight: 8, arbitrary: fc.constantFrom(...pieces) },
        fc.string({ unit: 'binary', maxLength: 2 }),
      ),
      { maxLength: 12 },
    )
    .map((parts) => parts.join(''));

/** A copy of `sample` with up to four stretches replaced, added or removed. */
export const damaged = (sample) =>
  fc
    .array(fc.tuple(fc.nat(sample.length), fc.nat(8), fc.uint8Array({ maxLength: 8 })), { maxLength: 4 })
    .map((edits) =>
      edits.reduce(
        (bytes, [at, removed, added]) =>
          Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]),
        Buffer.from(sample),
      ),
    );

/** Asserts a property whose check throws, and returns nothing. */
export const check = (arbitrary, holds) => fc.assert(fc.property(arbitrary, (value) => void holds(value)));
