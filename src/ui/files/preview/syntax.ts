// Syntax colours, by highlight.js's grammars.
import bash from 'highlight.js/lib/languages/bash';
import c from 'highlight.js/lib/languages/c';
import css from 'highlight.js/lib/languages/css';
import diff from 'highlight.js/lib/languages/diff';
import dockerfile from 'highlight.js/lib/languages/dockerfile';
import go from 'highlight.js/lib/languages/go';
import ini from 'highlight.js/lib/languages/ini';
import java from 'highlight.js/lib/languages/java';
import javascript from 'highlight.js/lib/languages/javascript';
import json from 'highlight.js/lib/languages/json';
import makefile from 'highlight.js/lib/languages/makefile';
import markdown from 'highlight.js/lib/languages/markdown';
import nginx from 'highlight.js/lib/languages/nginx';
import perl from 'highlight.js/lib/languages/perl';
import php from 'highlight.js/lib/languages/php';
import python from 'highlight.js/lib/languages/python';
import ruby from 'highlight.js/lib/languages/ruby';
import rust from 'highlight.js/lib/languages/rust';
import sql from 'highlight.js/lib/languages/sql';
import typescript from 'highlight.js/lib/languages/typescript';
import xml from 'highlight.js/lib/languages/xml';
import yaml from 'highlight.js/lib/languages/yaml';
import { createLowlight } from 'lowlight';
import { plainText, type StyledText, styled, styleOf } from '../../widgets/line';
import type { Style } from '../../widgets/theme';

/** Lines are truncated, since some grammars take time quadratic in a line's length. */
const MAX_COLUMNS = 200;

const lowlight = createLowlight({
  bash,
  c,
  css,
  diff,
  dockerfile,
  go,
  ini,
  java,
  javascript,
  json,
  makefile,
  markdown,
  nginx,
  perl,
  php,
  python,
  ruby,
  rust,
  sql,
  typescript,
  xml,
  yaml,
});
lowlight.registerAlias({
  bash: ['bashrc', 'zshrc', 'profile', 'bash_profile', 'env', 'dash'],
  c: ['cpp', 'cc', 'hpp'],
  ini: ['conf', 'cfg', 'cnf', 'service', 'timer', 'gitconfig'],
  javascript: ['node'],
});

/** Styles by the prefix of highlight.js's token name. */
const STYLES: [RegExp, Style][] = [
  [/^(comment|quote)/, 'dim'],
  [/^(keyword|literal|doctag|meta|bullet)/, 'media'],
  [/^(string|regexp|addition|code)/, 'program'],
  [/^(number|symbol|deletion)/, 'archive'],
  [/^(title|section|name|selector|strong)/, 'folder'],
  [/^(attr|built_in|type|variable|template-variable|link)/, 'link'],
];

type Node = ReturnType<typeof lowlight.highlight>['children'][number];

/** Guesses the language from the extension, the whole name, or the #! line. */
function languageOf(name: string, firstLine: string): string | undefined {
  const lower = name.toLowerCase();
  const program = firstLine.match(/^#!.*?([a-z]+)[\d.]*(?: -\S+)*$/)?.[1];
  const guesses = [lower.startsWith('nginx') ? 'nginx' : undefined, lower.split('.').at(-1), program];
  return guesses.find((guess) => guess !== undefined && /^\w+$/.test(guess) && lowlight.registered(guess));
}

/** Highlights syntax, unless the lines already have colours of their own. */
export function coloured(lines: StyledText[], name: string): StyledText[] {
  const texts = lines.map((line) => plainText(line).slice(0, MAX_COLUMNS));
  const language = languageOf(name, texts[0] ?? '');
  if (!language || lines.some((line) => line.some(styleOf))) return lines;
  const result: StyledText[] = [[]];
  const visit = (node: Node, outer: Style | undefined): void => {
    if (node.type === 'text') {
      for (const [index, text] of node.value.split('\n').entries()) {
        if (index > 0) result.push([]);
        result.at(-1)?.push(styled(outer, text));
      }
    } else if (node.type === 'element') {
      const token = String(node.properties.className).replace('hljs-', '');
      const style = STYLES.find(([pattern]) => pattern.test(token))?.[1] ?? outer;
      for (const child of node.children) visit(child, style);
    }
  };
  for (const node of lowlight.highlight(language, texts.join('\n')).children) visit(node, undefined);
  return result;
}
