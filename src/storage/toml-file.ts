import { isUtf8 } from 'node:buffer';
import { isDeepStrictEqual } from 'node:util';
import { parse, TomlError } from 'smol-toml';
import { Failure } from '../base/errors';
import { writeAtomically } from './atomic-write';
import { checkSectionsAreKept } from './managed-sections';
import { checkFormatVersion, FORMAT_VERSION } from './state-file';
import { EMPTY_FILE, encodeText, readTextFile, splitLines, type TextFile } from './text-file';
import { TomlLayout, type TomlPath } from './toml-layout';

/** Far less than for other text files, since a parsed table takes many times the memory of its text. */
const MAX_TOML_LENGTH = 4 * 1024 * 1024;

export type TomlTable = Record<string, unknown>;

/** A TOML file that the user owns: errors name their line, and edits leave all other lines alone. */
export class TomlFile {
  readonly data: TomlTable;
  private readonly file: TextFile;

  constructor(readonly path: string) {
    this.file = readTextFile(path) ?? EMPTY_FILE;
    this.checkLength(this.file.text, 'read');
    this.checkEncoding();
    this.data = this.parse(this.file.text);
    checkFormatVersion(path, this.data);
  }

  /** An error about the value at a path such as `['tunnels', 2, 'local']`. */
  problem(at: TomlPath, message: string): Failure {
    const line = new TomlLayout(this.file.text).lineOf(at);
    return new Failure(`read ${this.path}${line ? ` line ${line}` : ''}: ${message}`);
  }

  /**
   * Edits the file: `change` edits the text, and `expect` makes the same change to the parsed data. The file
   * is saved only if the new text parses to that data, so a layout that the line editor does not understand
   * causes an error and no damage. The file must have been read within `withEditLock`.
   */
  edit(change: (layout: TomlLayout) => void, expect: (data: TomlTable) => void): void {
    const text = this.file.text || `version = ${FORMAT_VERSION}\n`;
    const layout = new TomlLayout(text);
    change(layout);
    const edited = { ...this.file, text: layout.text };
    const expected = this.parse(text);
    expect(expected);
    this.checkLength(edited.text, 'edit');
    let actual: TomlTable | undefined;
    try {
      actual = this.parse(edited.text);
    } catch {
      // `actual` stays undefined, so the comparison below reports the failure.
    }
    if (!isDeepStrictEqual(withoutEmpties(actual), withoutEmpties(expected))) {
      throw new Failure(
        `edit ${this.path}: this entry is written inline or with dotted keys; edit it by hand`,
      );
    }
    checkSectionsAreKept(this.path, text, edited.text);
    writeAtomically(this.path, encodeText(edited));
  }

  /**
   * Throws if a line other than a comment is not UTF-8. Guessing a value's encoding could name the wrong file
   * or host.
   */
  private checkEncoding(): void {
    const lines = splitLines(this.file.bytes?.toString('latin1') ?? '');
    const line = lines.findIndex((text) => !/^\s*#/.test(text) && !isUtf8(Buffer.from(text, 'latin1'))) + 1;
    if (line) throw new Failure(`read ${this.path} line ${line}: it is not UTF-8; save the file as UTF-8`);
  }

  private checkLength(text: string, operation: 'read' | 'edit'): void {
    if (text.length > MAX_TOML_LENGTH)
      throw new Failure(
        `${operation} ${this.path}: a TOML file may not be larger than ${MAX_TOML_LENGTH / 2 ** 20} MiB`,
      );
  }

  private parse(text: string): TomlTable {
    const lines = splitLines(text).map((line) => line.replace(/\r\n?$/, '\n'));
    try {
      return parse(lines.join(''));
    } catch (error) {
      if (!(error instanceof TomlError)) throw error;
      const cause = error.message.split('\n')[0]?.replace('Invalid TOML document: ', '');
      const odd = lines[error.line - 1]?.match(/[\u00a0\u2018\u2019\u201c\u201d]/)?.[0];
      const hint = odd ? ` (the line has a ${odd === '\u00a0' ? 'no-break space' : 'curly quote'})` : '';
      throw new Failure(`read ${this.path} line ${error.line}: ${cause}${hint}`);
    }
  }
}

/** Drops empty tables and lists, recursively, so that they compare equal to missing ones. */
function withoutEmpties(value: unknown): unknown {
  if (typeof value !== 'object' || value === null || value instanceof Date) return value;
  const entries = Object.entries(value)
    .map(([key, item]) => [key, withoutEmpties(item)])
    .filter(([, item]) => item !== undefined);
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}
