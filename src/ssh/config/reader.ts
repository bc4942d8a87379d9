// Splits config files into blocks, and follows their Include lines.
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { Failure } from '../../base/errors';
import { hasWildcard } from '../../base/wildcard';
import { readTextFile } from '../../storage/text-file';
import type { Environment } from '../environment';
import { Block, type Condition, type Nesting } from './block';
import { expandInclude } from './include';
import { parseCriteria } from './match';
import { checkOwner } from './owner';
import { ConfigError, type Directive, withPlainSpaces } from './syntax';
import { expandPath, localTokens, type Tokens } from './tokens';
import { words } from './values';

export const MAX_INCLUDE_DEPTH = 16;
const MAX_CONFIG_FILES = 20_000;
const MAX_CONFIG_LINES = 1_000_000;
const MAX_LINE_LENGTH = 1024 * 1024;

/**
 * Matches a line that starts a block. Only these lines are parsed up front, since with thousands of hosts
 * parsing would dominate start-up.
 */
const OPENING = /\n[^\S\n]*"?(host|match|include)(?:"|(?![^\s=]))[^\S\n]*(?:=[^\S\n]*)?([^\n]*)/gi;
const ODD_SPACE = /[^\S \t\n]/;
/**
 * systemd's system-wide config defines names such as `.host` and `machine/.host` for local sockets. They are
 * not listed as hosts.
 */
const NOT_A_SERVER = /^\.|[/%]/;

const dependsOnHost = ({ rest }: Directive): boolean =>
  words(rest).some((word) => /%[Chjknpr]/.test(word.replaceAll('%%', '')));

function countLines(text: string, from: number, to: number): number {
  let count = 0;
  for (let at = text.indexOf('\n', from); at >= 0 && at < to; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

function hasLongLine(text: string): boolean {
  for (let start = 0; text.length - start > MAX_LINE_LENGTH; ) {
    const end = text.lastIndexOf('\n', start + MAX_LINE_LENGTH);
    if (end < start) return true;
    start = end + 1;
  }
  return false;
}

export class BlockSet {
  readonly hosts = new Map<string, Block>();
  /** The config has a `Match final`, which requires a second pass. */
  wantsFinalPass = false;
  /** A Host or Match line contains no-break spaces, which ssh would misread. */
  hasOddSpaces = false;
  /**
   * For each name, the blocks that list it, other than the one in `hosts`. With this index, resolving one
   * host does not visit the blocks of thousands of others.
   */
  private readonly named = new Map<string, Block[]>();
  private readonly general: Block[] = [];

  /** In order, every block that could apply to a name. */
  for(name: string): Block[] {
    const first = this.hosts.get(name);
    const all = new Set([...(first ? [first] : []), ...(this.named.get(name) ?? []), ...this.general]);
    return [...all].sort((a, b) => a.order - b.order);
  }

  add(block: Block, isSystemWide: boolean): void {
    const { patterns, criteria } = block;
    // Skip the blank block that most files start with, or it would be visited for every host.
    if (!block.opening && !block.include && block.isBlank) return;
    let isGeneral = !patterns;
    for (const alias of patterns ?? []) {
      if (alias[0] === '!') continue;
      if (hasWildcard(alias)) isGeneral = true;
      else if (!this.hosts.has(alias) && !(isSystemWide && NOT_A_SERVER.test(alias)))
        this.hosts.set(alias, block);
      else if (this.named.has(alias)) this.named.get(alias)?.push(block);
      else this.named.set(alias, [block]);
    }
    if (isGeneral) this.general.push(block);
    if (criteria?.some(({ name, negated }) => name === 'final' && !negated)) this.wantsFinalPass = true;
  }
}

export class BlockReader {
  readonly blocks = new BlockSet();
  private order = 0;

  /** The readers for one host share `used`, so that the limits on files and lines apply to them together. */
  constructor(
    private readonly environment: Environment,
    private readonly used = { files: 0, lines: 0 },
  ) {}

  readFile(file: string, nesting: Nesting, parent?: Block): boolean {
    const content = readTextFile(file);
    if (!content) return false;
    const { configFile, paths } = this.environment;
    const isSystemWide = nesting.base !== paths.ssh;
    if (nesting.depth > 0 || (!configFile && !isSystemWide)) checkOwner(file, this.environment.variables);
    const text = `\n${content.text.replace(/\r\n?/g, '\n')}`;
    if (hasLongLine(text)) throw new Failure(`read ${file}: a line is over ${MAX_LINE_LENGTH} characters`);
    const source = { file, text };
    const pattern = new RegExp(OPENING);
    let line = 0;
    let counted = 0;
    const advanceTo = (offset: number): void => {
      const lines = countLines(text, counted, offset);
      line += lines;
      counted = offset;
      this.used.lines += lines;
      if (this.used.lines > MAX_CONFIG_LINES)
        throw new Failure(`read ${file}: there are over ${MAX_CONFIG_LINES} lines`);
    };
    const startBlock = (condition: Condition): Block =>
      new Block(this.order++, source, counted, line, condition);
    let block = startBlock({ parent });
    let opened = parent;
    for (let found = pattern.exec(text); found; found = pattern.exec(text)) {
      advanceTo(pattern.lastIndex);
      const keyword = (found[1] as string).toLowerCase();
      const written = (found[2] as string).trimEnd();
      const hasOddSpace = keyword !== 'include' && ODD_SPACE.test(found[0]);
      const opening = { keyword, rest: hasOddSpace ? withPlainSpaces(written) : written, file, line };
      if (hasOddSpace && !ODD_SPACE.test(opening.rest)) this.blocks.hasOddSpaces = true;
      block.endOffset = found.index;
      this.blocks.add(block, isSystemWide);
      try {
        if (opening.keyword === 'host') {
          block = startBlock({ parent, opening, patterns: words(opening.rest) });
          opened = block;
        } else if (opening.keyword === 'match') {
          block = startBlock({ parent, opening, criteria: parseCriteria(opening.rest) });
          opened = block;
        } else if (dependsOnHost(opening)) {
          block = startBlock({ parent: opened, include: { ...nesting, directive: opening } });
        } else {
          for (const pattern of words(opening.rest))
            this.include(pattern, localTokens(this.environment), nesting, opened);
          block = startBlock({ parent: opened });
        }
      } catch (error) {
        throw error instanceof ConfigError ? error : new ConfigError(opening, error);
      }
    }
    // Lines are counted by the line feed before each. Skip the last character, since a line feed at the end
    // of the file starts no line.
    advanceTo(text.length - 1);
    this.blocks.add(block, isSystemWide);
    return true;
  }

  include(pattern: string, tokens: Tokens, { base, depth }: Nesting, parent?: Block): void {
    if (depth >= MAX_INCLUDE_DEPTH) throw new Failure(`files are nested more than ${MAX_INCLUDE_DEPTH} deep`);
    for (const file of expandInclude(resolve(base, expandPath(pattern, tokens, this.environment)))) {
      this.used.files++;
      if (this.used.files > MAX_CONFIG_FILES) throw new Failure(`there are over ${MAX_CONFIG_FILES} files`);
      if (statSync(file, { throwIfNoEntry: false })?.isDirectory()) continue;
      this.readFile(file, { base, depth: depth + 1 }, parent);
    }
  }
}
