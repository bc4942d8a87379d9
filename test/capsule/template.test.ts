// The expected texts are what Go's text/template prints.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Failure } from '../../src/base/errors';
import { fillTemplate } from '../../src/server/capsule/template';

const fill = (source) => fillTemplate(source, { HOST: 'a.test', LANG: 'fr_FR' });

test.each([
  ['{{ .env.HOST }}|{{.env.TZ}}', 'a.test|<no value>'],
  ['a {{/* a }} comment\nof two lines */}} b {{- /* trims */ -}} c', 'a  bc'],
  ['{{ if eq .env.LANG "de" "fr_FR" }}oui{{ else }}no{{ end }}', 'oui'],
  ['{{ if eq .env.TZ "UTC" }}1{{ else if ne .env.HOST "b" }}2{{ else }}3{{ end }}', '2'],
  ['{{ if and (index .env "LANG") (not (index .env "TZ")) }}yes{{ end }}', 'yes'],
  ['{{ or .env.TZ "UTC" }} {{ and 1 0 2 }}', 'UTC 0'],
  [
    '{{ with .env.LANG }}{{ slice . 0 2 }}-{{ $.env.HOST }}{{ end }}{{ with .env.TZ }}x{{ else }}!{{ end }}',
    'fr-a.test!',
  ],
  [
    '{{ range $name, $value := .env }}{{ $name }}={{ $value }};{{ end }}{{ range .env }}{{ . }}{{ end }}',
    'HOST=a.test;LANG=fr_FR;a.testfr_FR',
  ],
  ['{{ $x := 1 }}{{ if true }}{{ $x = 2 }}{{ end }}{{ if true }}{{ $x := 3 }}{{ end }}{{ $x }}', '2'],
  ['{{ .env.HOST | printf "%q %-4d|%s}}" "x" 7 }}', '"x" 7   |a.test}}'],
  [
    '{{ print 1 2 "a" 3 }} {{ len .env.HOST }} {{ lt 2 10 }} {{ .env }}',
    '1 2a3 6 true map[HOST:a.test LANG:fr_FR]',
  ],
  ['{{ html "<a&b>" }} {{ urlquery `a b/~*` }}', '&lt;a&amp;b&gt; a+b%2F~%2A'],
  [
    '{{ define "x" }}[{{ . }}]{{ end }}{{ template "x" .env.HOST }}{{ block "y" . }}{{ (.env).LANG }}{{ end }}',
    '[a.test]fr_FR',
  ],
])('%j', (source, expected) => expect(fill(source)).toBe(expected));

test.each([
  '{{ if .env }}',
  '{{ end }}',
  '{{ call .x }}',
  '{{ .env.HOST',
  '{{ $y }}',
  '{{ define "x" }}{{ template "x" }}{{ end }}{{ template "x" }}',
])('%j is refused', (source) => expect(() => fill(source)).toThrow(/^the template /));

test('no text makes a template do anything but work or explain', () => {
  const piece = fc.constantFrom(
    ...'{{ {{ }} }} if else end range with define template . .env $ $x := = ( ) | " ` /* */ - eq len printf slice "%s" 1'.split(
      ' ',
    ),
    ' ',
    ' ',
    ' ',
  );
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 40, size: 'max' }), (pieces) => {
      try {
        expect(typeof fill(pieces.join(''))).toBe('string');
      } catch (error) {
        expect(error).toBeInstanceOf(Failure);
      }
    }),
  );
});
