import { statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Failure, reason } from '../../base/errors';
import { readTextFile } from '../../base/text-file';
import { hasWildcard } from '../../base/wildcard';
import type { Environment } from '../environment';
import { Block, type Condition } from './block';
import { expandInclude } from './include';
import { parseCriteria } from './match';
import { type Directive, locate, parseDirective } from './syntax';
import { expandPath, localTokens } from './tokens';
import { words } from './values';

export const MAX_INCLUDE_DEPTH = 16;
const MAX_CONFIG_FILES = 20_000;
const MAX_CONFIG_LINES = 1_000_000;

const SHAPES_BLOCKS = /^\s*"?(?:host|match|include)\b/i;

export class ConfigError extends Failure {
  constructor(at: Directive, cause: unknown) {
    super(`read ${locate(at)}: ${at.keyword}: ${reason(cause)}`);
  }
}

export function userConfigPath({ configFile, paths }: Environment): string {
  return configFile ?? join(paths.ssh, 'config');
}

/** ssh will not read a config that others can change, since a config can run commands. */
function checkOwner(file: string): void {
  const stats = statSync(file);
  if (!process.getuid || !stats.isFile()) return;
  // Like Debian's ssh, this allows the group where it is the user's own.
  const writableByOthers = stats.mode & (stats.gid === process.getgid?.() ? 0o002 : 0o022);
  if (writableByOthers || (stats.uid !== 0 && stats.uid !== process.getuid())) {
    throw new Failure(`read ${file}: others can change it; it must be your own, with mode 600 or 644`);
  }
}

/** The user's and the system's config, read but not yet applied to any host. */
export class SshConfig {
  /** Each concrete host, and the first block that names it. */
  readonly hosts = new Map<string, Block>();
  /** Some `Match final` asks for a second pass. */
  wantsFinalPass = false;
  /** Blocks by the names in them, so that resolving one of 5,000 hosts need not visit the others. */
  private readonly named = new Map<string, Block[]>();
  private readonly general: Block[] = [];
  private blocks = 0;
  private files = 0;
  private lines = 0;

  constructor(readonly environment: Environment) {
    const { configFile, paths } = environment;
    if (configFile === 'none') return;
    const found = this.readFile(userConfigPath(environment), paths.ssh, 0, undefined);
    if (!configFile) this.readFile(join(paths.systemSsh, 'ssh_config'), paths.systemSsh, 0, undefined);
    else if (!found) throw new Failure(`read ${configFile}: no such file`);
  }

  /** In order, every block that could apply to a name. */
  blocksFor(name: string): Block[] {
    return [...(this.named.get(name) ?? []), ...this.general].sort((a, b) => a.order - b.order);
  }

  private readFile(file: string, base: string, depth: number, parent: Block | undefined): boolean {
    const content = readTextFile(file);
    if (!content) return false;
    const { configFile, paths } = this.environment;
    if (depth > 0 || (!configFile && base === paths.ssh)) checkOwner(file);
    const source = { file, lines: content.text.replace(/\r\n?/g, '\n').split('\n') };
    this.lines += source.lines.length;
    if (this.lines > MAX_CONFIG_LINES)
      throw new Failure(`read ${file}: there are over ${MAX_CONFIG_LINES} lines`);
    const startBlock = (start: number, condition: Condition): Block =>
      new Block(this.blocks++, source, start, condition);
    let block = startBlock(0, { parent });
    let opened = parent;
    for (let index = 0; index < source.lines.length; index++) {
      const text = source.lines[index] as string;
      const opening = SHAPES_BLOCKS.test(text) && parseDirective(text, file, index + 1);
      if (!opening || !['host', 'match', 'include'].includes(opening.keyword)) continue;
      block.end = index;
      this.add(block);
      try {
        if (opening.keyword === 'host') {
          block = opened = startBlock(index + 1, { parent, opening, patterns: words(opening.rest) });
        } else if (opening.keyword === 'match') {
          block = opened = startBlock(index + 1, { parent, opening, criteria: parseCriteria(opening.rest) });
        } else {
          this.include(opening, base, depth + 1, opened);
          block = startBlock(index + 1, { parent: opened });
        }
      } catch (error) {
        throw error instanceof ConfigError ? error : new ConfigError(opening, error);
      }
    }
    this.add(block);
    return true;
  }

  private include(directive: Directive, base: string, depth: number, parent: Block | undefined): void {
    if (depth > MAX_INCLUDE_DEPTH) throw new Failure(`files are nested more than ${MAX_INCLUDE_DEPTH} deep`);
    for (const pattern of words(directive.rest)) {
      const path = expandPath(pattern, localTokens(this.environment), this.environment);
      for (const file of expandInclude(resolve(base, path))) {
        if (++this.files > MAX_CONFIG_FILES) throw new Failure(`there are over ${MAX_CONFIG_FILES} files`);
        if (statSync(file, { throwIfNoEntry: false })?.isDirectory()) continue;
        this.readFile(file, base, depth, parent);
      }
    }
  }

  private add(block: Block): void {
    const { patterns, criteria } = block;
    // Every file starts with one of these, and each would be visited for every host.
    if (!block.opening && block.isBlank) return;
    const isGeneral = !patterns || patterns.some((pattern) => pattern[0] !== '!' && hasWildcard(pattern));
    if (isGeneral) this.general.push(block);
    for (const alias of patterns ?? []) {
      if (alias[0] === '!' || hasWildcard(alias)) continue;
      if (!this.hosts.has(alias)) this.hosts.set(alias, block);
      if (isGeneral) continue;
      const blocks = this.named.get(alias);
      if (!blocks) this.named.set(alias, [block]);
      else if (blocks.at(-1) !== block) blocks.push(block);
    }
    if (criteria?.some(({ name }) => name === 'final')) this.wantsFinalPass = true;
  }
}
