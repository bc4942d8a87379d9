// A snapshot of one config file, for editing one host in it. All other lines are kept byte for byte.
import { join } from 'node:path';
import SSHConfig from 'ssh-config';
import { Failure } from '../../base/errors';
import { writeAtomically } from '../../storage/atomic-write';
import { checkSectionsAreKept } from '../../storage/managed-sections';
import {
  EMPTY_FILE,
  encodeText,
  lineEnding,
  readTextFile,
  splitLines,
  type TextFile,
} from '../../storage/text-file';
import { argumentsOf, beforeDefaults, keywordOf, opensBlock, placeNear, withArguments } from './lines';
import { type SshConfig, userConfigPath } from './load';
import { quoteArgument } from './syntax';

export const EDITABLE = ['HostName', 'User', 'Port', 'IdentityFile', 'ProxyJump'] as const;
export type EditableKeyword = (typeof EDITABLE)[number];
export type HostFields = Record<'alias' | EditableKeyword, string>;
export const BLANK_HOST: HostFields = {
  alias: '',
  HostName: '',
  User: '',
  Port: '',
  IdentityFile: '',
  ProxyJump: '',
};

export class HostFile {
  readonly path: string;
  /** The editable values in the host's own block. */
  readonly fields = { ...BLANK_HOST };
  private readonly original: TextFile;
  private readonly lines: string[];
  private readonly newline: string;
  /** The range of the host's lines, from its `Host` line to just after its last setting. */
  private readonly start: number = 0;
  private readonly end: number = 0;

  /** Opens the file that defines `alias` or, without an alias, the user's own config. */
  constructor(
    private readonly config: SshConfig,
    alias?: string,
  ) {
    const opening = alias === undefined ? undefined : config.hosts.get(alias)?.opening;
    if (alias !== undefined && !opening) throw new Failure(`${alias} is not in the ssh config`);
    this.path = opening?.file ?? userConfigPath(config.environment);
    this.original = readTextFile(this.path) ?? EMPTY_FILE;
    this.lines = splitLines(this.original.text);
    this.newline = lineEnding(this.original.text);
    if (!opening || alias === undefined) return;
    this.start = opening.line - 1;
    this.end = opening.line;
    // An Include at the end of a block is usually meant for the whole file, so it is not taken as the host's.
    for (let at = this.end; at < this.lines.length && !opensBlock(this.lines[at] ?? ''); at++) {
      if (![undefined, 'include'].includes(keywordOf(this.lines[at] ?? ''))) this.end = at + 1;
    }
    this.fields.alias = alias;
    for (const name of EDITABLE) {
      this.fields[name] =
        argumentsOf(this.block.find((line) => keywordOf(line) === name.toLowerCase()) ?? '')[0] ?? '';
    }
  }

  /** The other names and patterns on the `Host` line, to which an edit applies too. */
  get sharedWith(): string[] {
    return argumentsOf(this.block[0] ?? '').filter((name) => name !== this.fields.alias);
  }

  add(fields: HostFields): void {
    // The ssh-config package lays out a new block well, but quotes only spaces. Values that need quoting are
    // added afterwards, as in an edit.
    const plain = Object.fromEntries(
      EDITABLE.filter((name) => fields[name] === quoteArgument(fields[name])).map((name) => [
        name,
        fields[name],
      ]),
    );
    const block = new SSHConfig().append({ Host: fields.alias, ...plain }).toString();
    const lines = splitLines(block.trim()).map((line) => line.trimEnd() + this.newline);
    this.insertBlock(beforeDefaults(this.lines), this.applied(lines, fields, { ...BLANK_HOST, ...plain }));
  }

  update(fields: HostFields): void {
    const [opening = '', ...rest] = this.applied(this.block, fields, this.fields);
    const names = argumentsOf(opening).map((name) => (name === this.fields.alias ? fields.alias : name));
    const renamed = fields.alias === this.fields.alias ? opening : withArguments(opening, names);
    this.save(this.lines.toSpliced(this.start, this.end - this.start, renamed, ...rest));
  }

  /** Adds a copy after the host, with all of its settings and not only the editable ones. */
  duplicate(fields: HostFields): void {
    const [opening = '', ...rest] = this.applied(this.block, fields, this.fields);
    const next = this.lines.findIndex((line, at) => at >= this.end && opensBlock(line));
    const trailing = this.lines.slice(this.end, next < 0 ? undefined : next);
    const at = this.end + trailing.findLastIndex(keywordOf) + 1;
    this.insertBlock(at, [withArguments(opening, [fields.alias]), ...rest]);
  }

  remove(): void {
    if (this.sharedWith.some((name) => !name.startsWith('!'))) {
      this.save(this.lines.with(this.start, withArguments(this.block[0] ?? '', this.sharedWith)));
      return;
    }
    if (this.block.some((line) => keywordOf(line) === 'include')) {
      throw new Failure(
        `delete ${this.fields.alias}: an Include among its lines in ${this.path} would go too; edit the file by hand`,
      );
    }
    const following = this.lines.slice(this.end).find(keywordOf);
    if (following && !opensBlock(following)) {
      throw new Failure(
        `delete ${this.fields.alias}: the Include after it in ${this.path} would join another host; edit the file by hand`,
      );
    }
    const isBlank = (at: number): boolean => (this.lines[at] ?? '').trim() === '';
    const spare = isBlank(this.start - 1) && isBlank(this.end) ? 1 : 0;
    const from = this.end >= this.lines.length ? Math.max(0, this.start - spare) : this.start;
    this.save(this.lines.toSpliced(from, this.end + spare - from));
  }

  private get block(): string[] {
    return this.lines.slice(this.start, this.end);
  }

  private applied(block: string[], fields: HostFields, before: HostFields): string[] {
    const lines = [...block];
    const indent =
      lines
        .slice(1)
        .find(keywordOf)
        ?.match(/^[ \t]*/)?.[0] ?? '  ';
    for (const name of EDITABLE.filter((field) => fields[field] !== before[field])) {
      const at = lines.findIndex((line) => keywordOf(line) === name.toLowerCase());
      if (at < 0) lines.push(`${indent}${name} ${quoteArgument(fields[name])}${this.newline}`);
      else if (fields[name]) lines[at] = withArguments(lines[at] ?? '', [fields[name]]);
      else lines.splice(at, 1);
    }
    return lines;
  }

  private insertBlock(wanted: number, block: string[]): void {
    const at = placeNear(this.lines, wanted);
    const gap = (line: string | undefined): string[] => (line?.trim() ? [this.newline] : []);
    this.save(this.lines.toSpliced(at, 0, ...gap(this.lines[at - 1]), ...block, ...gap(this.lines[at])));
  }

  private save(lines: string[]): void {
    // Other programs do not take sshdeck's lock, so check that the file has not changed since it was read.
    if ((readTextFile(this.path) ?? EMPTY_FILE).text !== this.original.text) {
      throw new Failure(
        `write ${this.path}: it has been changed by something else meanwhile; start the edit again`,
      );
    }
    const text = lines
      .map((line, at) => (at === lines.length - 1 || /[\r\n]$/.test(line) ? line : line + this.newline))
      .join('');
    checkSectionsAreKept(this.path, this.original.text, text);
    const edited = encodeText({ ...this.original, text });
    // The backup goes in the state folder. Beside the file, it could be matched by an `Include dir/*`, or end
    // up in a dotfiles repository.
    const backup = join(
      this.config.environment.paths.state,
      'backups',
      this.path.replace(/[\\/:]/g, '_').slice(-200),
    );
    if (this.original.text) writeAtomically(backup, encodeText(this.original));
    writeAtomically(this.path, edited);
  }
}
