// The build substitutes `QuickSegmenter` for Intl.Segmenter in Ink's text libraries. They split every string
// of every frame into graphemes, which is slow, and the first Intl.Segmenter loads Unicode's tables. Most of
// the deck's text is one grapheme for each character, and needs neither.

/** ASCII, Latin letters and the deck's own symbols: one column and one grapheme for each UTF-16 unit. */
export const NARROW =
  /^[ -~\xa0-\xa8\xaa-\xac\xaf-\u02ff\u2010-\u2027\u2039\u203a\u2190-\u2193\u21c5\u2500-\u25a9\u25b8\u25cb-\u25cf\u2717]*$/;
const NOT_TEXT = /[\n\x1b]/g;

let shared: Intl.Segmenter | undefined;

export class QuickSegmenter {
  segment(input: string): Iterable<Intl.SegmentData> & Pick<Intl.Segments, 'containing'> {
    if (NARROW.test(input.replace(NOT_TEXT, ''))) {
      const segments: Intl.SegmentData[] = [];
      for (let index = 0; index < input.length; index++)
        segments.push({ segment: input.charAt(index), index, input });
      return Object.assign(segments, { containing: (index = 0) => segments[index] as Intl.SegmentData });
    }
    // The `globalThis.` prefix keeps the build from substituting `QuickSegmenter` here too.
    shared ??= new globalThis.Intl.Segmenter();
    return shared.segment(input);
  }
}
