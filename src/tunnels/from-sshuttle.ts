// Converts an argument file, as given to `sshuttle @FILE`, to a tunnel entry. Dropping an unsupported option
// may make the tunnel carry less traffic, but never more.
import { existsSync } from 'node:fs';
import { dirname, parse, resolve } from 'node:path';
import { type ParseArgsConfig, parseArgs } from 'node:util';
import { Failure, reason } from '../base/errors';
import { splitArguments } from '../ssh/config/syntax';
import { readTextFile, splitLines } from '../storage/text-file';
import { expandHome } from '../system/paths';
import type { TunnelEntry } from './file';
import { parseSubnet } from './subnet/network';

const MAX_NESTING = 8;
const MAX_FILES = 1000;

type Options = NonNullable<ParseArgsConfig['options']>;

/** Builds a `parseArgs` table from a list of names, each `name` or `name/s`, where `s` is the short form. */
function options(type: 'string' | 'boolean', names: string): Options {
  const pairs = names.split(/\s+/).map((name) => name.split('/'));
  return Object.fromEntries(pairs.map(([name, short]) => [name, short ? { type, short } : { type }]));
}

const SSHUTTLE = {
  ...options(
    'string',
    `listen/l ns-hosts to-ns method python remote/r exclude/x exclude-from/X ssh-cmd/e seed-hosts wrap
    latency-buffer-size subnets/s pidfile user group tmark/t remote-shell cmd-delimiter namespace namespace-pid`,
  ),
  ...options(
    'boolean',
    `auto-hosts/H auto-nets/N dns verbose/v no-latency-control disable-ipv6 daemon/D syslog
    no-sudo-pythonpath no-cmd-delimiter`,
  ),
};
const SSH = { ...options('string', 'identity/i port/p user/l'), ...options('boolean', 'quiet/q verbose/v') };
/**
 * Options that limit the tunnel to part of this machine's traffic. Dropping one would widen it, so the file
 * is refused.
 */
const NARROWING = ['user', 'group', 'namespace', 'namespace-pid'];
/** Options about how sshuttle itself runs, which are dropped silently. */
const UNIMPORTANT = ['verbose', 'daemon', 'syslog', 'pidfile'];

function linesOf(path: string): string[] {
  const file = readTextFile(path);
  if (!file) throw new Failure(`read ${path}: no such file`);
  return splitLines(file.text)
    .map((line) => line.trim())
    .filter((line) => line !== '' && !line.startsWith('#'));
}

class ArgumentFile {
  readonly skipped: string[] = [];
  private filesRead = 0;
  private readonly lists = { subnets: [] as string[], exclude: [] as string[] };

  constructor(
    private readonly path: string,
    private readonly home: string,
  ) {}

  read(): TunnelEntry {
    const entry: TunnelEntry = {
      name: parse(this.path).name.replace(/[\s*?[]/g, '-'),
      host: undefined,
      mode: 'subnet',
    };
    const { tokens, values } = parseArgs({
      args: this.wordsOf(this.path),
      options: SSHUTTLE,
      strict: false,
      tokens: true,
    });
    for (const token of tokens) {
      if (token.kind === 'positional') this.include(() => [token.value]);
      if (token.kind !== 'option') continue;
      const { name, rawName, value = '' } = token;
      if (!(name in SSHUTTLE)) throw new Failure(`${rawName} is not known, and may limit the tunnel`);
      if (NARROWING.includes(name))
        throw new Failure(`sshdeck has nothing like ${rawName}, and would carry more`);
      if (name === 'remote') entry.host = this.withoutPassword(value);
      else if (name === 'exclude') this.exclude([value]);
      else if (name === 'exclude-from') this.exclude(linesOf(this.locate(value)));
      else if (name === 'subnets') this.include(() => linesOf(this.locate(value)));
      else if (name === 'ssh-cmd') Object.assign(entry, this.fromSshCommand(value));
      else if (name === 'dns') entry.dns = true;
      else if (name === 'auto-nets') entry.auto_nets = true;
      // Import --to-ns only together with --dns, since alone it redirects no queries.
      else if (name === 'to-ns' && values.dns) entry.dns_server = value;
      else if (name === 'ns-hosts' && !values.dns)
        this.skipped.push(
          `${this.path}: ${rawName}, so no DNS query goes through; "dns = true" sends them all`,
        );
      else if (name === 'disable-ipv6') this.lists.exclude.push('[::/0]:1-65535');
      else if (!UNIMPORTANT.includes(name)) this.skipped.push(`${this.path}: ${rawName} ${value}`.trimEnd());
    }
    if (values['disable-ipv6'])
      this.lists.subnets = this.lists.subnets.filter((text) => !parseSubnet(text).host.includes(':'));
    for (const [key, list] of Object.entries(this.lists)) if (list.length > 0) entry[key] = list;
    return entry;
  }

  /**
   * Reads a file's arguments. sshuttle expects one on each line, but people also put an option and its value
   * together.
   */
  private wordsOf(path: string, depth = 0): string[] {
    if (depth > MAX_NESTING) throw new Failure(`files are nested more than ${MAX_NESTING} deep`);
    this.filesRead++;
    if (this.filesRead > MAX_FILES) throw new Failure(`files are named more than ${MAX_FILES} times`);
    return linesOf(path)
      .flatMap((line) => line.match(/^(--?[\w-]+)\s+(.+)$/)?.slice(1) ?? line)
      .map((word) => word.replace(/^(["'])(.*)\1$/, '$2').replace(/^(--[\w-]+=)(["'])(.*)\2$/, '$1$3'))
      .flatMap((word) =>
        word.startsWith('@') ? this.wordsOf(this.locate(word.slice(1)), depth + 1) : this.inFull(word),
      );
  }

  /** Expands an abbreviated long option, which sshuttle accepts. */
  private inFull(word: string): string {
    const [, start = '', rest = ''] = word.match(/^--([\w-]+)(.*)$/) ?? [];
    const fitting = Object.keys(SSHUTTLE).filter((name) => start && name.startsWith(start));
    return fitting.length === 1 ? `--${fitting[0]}${rest}` : word;
  }

  /**
   * Finds a file named in the arguments. sshuttle resolves it against its working directory, which is
   * unknown, so the likely folders are tried.
   */
  private locate(typed: string): string {
    const places = [dirname(this.path), '.', this.home].map((folder) =>
      resolve(folder, expandHome(typed, this.home)),
    );
    return places.find(existsSync) ?? (places[0] as string);
  }

  private exclude(entries: string[]): void {
    for (const text of entries) parseSubnet(text);
    this.lists.exclude.push(...entries);
  }

  private include(read: () => string[]): void {
    const leaveOut = (error: unknown): void => {
      this.skipped.push(`${this.path}: ${reason(error)}`);
    };
    let entries: string[] = [];
    try {
      entries = read();
    } catch (error) {
      leaveOut(error);
    }
    for (const text of entries) {
      try {
        parseSubnet(text);
        this.lists.subnets.push(text);
      } catch (error) {
        leaveOut(error);
      }
    }
  }

  private withoutPassword(remote: string): string {
    const host = remote.replace(/^([^:@]*):.*@/, '$1@');
    if (host !== remote) this.skipped.push(`${this.path}: the password in --remote`);
    return host;
  }

  /**
   * Takes the identity, port and user from --ssh-cmd. Other options are refused, since they might lead to a
   * different host.
   */
  private fromSshCommand(command: string): TunnelEntry {
    const [program = '', ...args] = splitArguments(command);
    const { values, positionals } = parseArgs({ args, options: SSH, strict: false });
    const { identity, port, user, quiet: _q, verbose: _v, ...others } = values;
    if (parse(program).name !== 'ssh' || positionals.length + Object.keys(others).length > 0)
      throw new Failure('put what --ssh-cmd sets into the ssh config, and take it out here');
    return Object.fromEntries(
      Object.entries({ identity, port, user }).filter(([, value]) => typeof value === 'string'),
    );
  }
}

export function fromSshuttle(path: string, home: string): { entries: TunnelEntry[]; skipped: string[] } {
  const file = new ArgumentFile(path, home);
  try {
    return { entries: [file.read()], skipped: file.skipped };
  } catch (error) {
    return { entries: [], skipped: [`all of ${path}: ${reason(error)}`] };
  }
}
