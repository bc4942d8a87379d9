import { parse, stringify } from 'smol-toml';
import { lineEnding, splitLines } from './text-file';

export type TomlPath = readonly PropertyKey[];
export type TomlValue = string | number | boolean | string[];

/** A header or a `key = value`, with the lines that it covers. */
interface Statement {
  path: TomlPath;
  header: boolean;
  start: number;
  end: number;
}

const MAX_VALUE_LINES = 5000;

function tryParse(text: string): object | undefined {
  try {
    return parse(text.replace(/\r\n?/g, '\n'));
  } catch {
    return undefined;
  }
}

/** The chain of names in a parsed header: `[a.b]` gives a, b. */
function headerNames(table: unknown): string[] {
  const entry = Array.isArray(table) ? undefined : Object.entries(table as object)[0];
  return entry ? [entry[0], ...headerNames(entry[1])] : [];
}

const startsWith = (path: TomlPath, prefix: TomlPath): boolean =>
  prefix.every((part, index) => path[index] === part);

const formatKey = (key: PropertyKey): string =>
  /^[\w-]+$/.test(String(key)) ? String(key) : JSON.stringify(String(key));

/** Finds and edits the lines behind a value in valid TOML. Parsers drop comments, so this works on text. */
export class TomlLayout {
  private readonly lines: string[];
  private readonly newline: string;

  constructor(text: string) {
    this.newline = lineEnding(text);
    this.lines = splitLines(text);
  }

  get text(): string {
    return this.lines.join('');
  }

  /** The one-based line number of a value or, if it is not found, of the nearest enclosing table. */
  lineOf(path: TomlPath): number | undefined {
    const around = this.statements().filter((statement) => startsWith(path, statement.path));
    const nearest = around.sort((a, b) => b.path.length - a.path.length)[0];
    return nearest && nearest.start + 1;
  }

  /** Sets or removes one key, adding its table if there is none. A number in `table` is a list index. */
  set(table: TomlPath, key: string, value: TomlValue | undefined): void {
    const own = this.statements().filter(
      ({ path, header }) => startsWith(path, table) && path.length === table.length + (header ? 0 : 1),
    );
    const existing = own.find(({ path, header }) => !header && path.at(-1) === key);
    if (value === undefined) {
      if (existing) this.lines.splice(existing.start, existing.end - existing.start);
      return;
    }
    const assignment = stringify({ [key]: value }).trimEnd();
    if (existing) {
      const old = this.lines.slice(existing.start, existing.end).join('');
      const line = `${old.match(/^[ \t]*/)?.[0]}${assignment}${trailingComment(old)}${this.newline}`;
      this.lines.splice(existing.start, existing.end - existing.start, line);
    } else if (own.length > 0 || table.length === 0) {
      this.insert(own.at(-1)?.end ?? 0, [assignment]);
    } else {
      const name = table
        .filter((part) => typeof part !== 'number')
        .map(formatKey)
        .join('.');
      const header = typeof table.at(-1) === 'number' ? `[[${name}]]` : `[${name}]`;
      this.insert(this.lines.length, ['', header, assignment]);
    }
  }

  /** Removes a table's own lines. Comments above and below it stay. */
  remove(table: TomlPath): void {
    const own = this.statements().filter(({ path }) => startsWith(path, table));
    const first = own[0];
    const last = own.at(-1);
    if (!first || !last) return;
    const start = this.lines[first.start - 1]?.trim() === '' ? first.start - 1 : first.start;
    this.lines.splice(start, last.end - start);
  }

  private insert(at: number, lines: string[]): void {
    if (at > 0 && !/[\r\n]$/.test(this.lines[at - 1] ?? '')) this.lines[at - 1] += this.newline;
    this.lines.splice(at, 0, ...lines.map((line) => line + this.newline));
  }

  private statements(): Statement[] {
    const found: Statement[] = [];
    const listLengths = new Map<string, number>();
    let table: TomlPath = [];
    for (let start = 0, end = 1; start < this.lines.length; start = end++) {
      const line = this.lines[start]?.trim() ?? '';
      if (line === '' || line.startsWith('#')) continue;
      // A value may span several lines, so add lines until the statement parses.
      let parsed = tryParse(line);
      while (!parsed && end < Math.min(this.lines.length, start + MAX_VALUE_LINES)) {
        end++;
        parsed = tryParse(this.lines.slice(start, end).join(''));
      }
      if (!parsed) break;
      const header = line.startsWith('[');
      if (header) table = headerNames(parsed);
      if (line.startsWith('[[')) {
        const index = listLengths.get(table.join('.')) ?? 0;
        listLengths.set(table.join('.'), index + 1);
        table = [...table, index];
      }
      found.push({ path: header ? table : [...table, ...Object.keys(parsed)], header, start, end });
    }
    return found;
  }
}

/** The comment after a value: it starts at the first `#` before which the statement is complete. */
function trailingComment(statement: string): string {
  for (const { index } of statement.matchAll(/[ \t]*#/g)) {
    if (tryParse(statement.slice(0, index))) return statement.slice(index).trimEnd();
  }
  return '';
}
