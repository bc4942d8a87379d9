import { once } from 'node:events';
import { Failure } from '../../base/errors';
import { matchesPatterns } from '../../base/wildcard';
import { localAccount } from '../../system/accounts';
import { shellCommand } from '../../system/shell';
import { type Destination, formatDestination } from '../destination';
import { canonicalAddress } from './address';
import type { Block } from './block';
import { completeHost, type Host } from './host';
import { isolate } from './isolation';
import type { SshConfig } from './load';
import { holds, type MatchFacts } from './match';
import { BlockReader, type BlockSet } from './reader';
import { Settings } from './settings';
import { ConfigError, type Directive, locate, parseDirective, quoteArgument } from './syntax';
import { expandTokens, type Tokens, tokensFor } from './tokens';
import { words } from './values';

/**
 * A command to run or a name to look up in DNS. The resolver yields these, and its caller answers whether
 * each succeeded.
 */
type Probe = { run: string } | { lookUp: string };
type Resolution<T> = Generator<Probe, T, boolean>;
type Include = NonNullable<Block['include']>;

class Resolver {
  private readonly settings: Settings;
  private readonly included = { files: 0, lines: 0 };
  private readonly applied = new Set<Directive>();
  /** The system's ssh would choose different lines from the same files. See `Host.chosenLines`. */
  private differsFromSsh = false;
  private wantsFinalPass = false;
  private final = false;

  constructor(
    private readonly config: SshConfig,
    private readonly destination: Destination,
    private readonly preview = false,
  ) {
    this.settings = new Settings(config.environment.variables);
  }

  *resolve(): Resolution<Host> {
    const { host, user, port, options = [] } = this.destination;
    const { values, origins } = this.settings;
    const lines = [...this.config.environment.options, ...options];
    // A user name from the command line is literal, so any % in it is escaped.
    if (user !== undefined) lines.push(`User ${quoteArgument(user.replaceAll('%', '%%'))}`);
    if (port !== undefined) lines.push(`Port ${port}`);
    for (const line of lines) {
      const directive = parseDirective(line, 'the command line', 0);
      if (directive) this.settings.apply(directive);
    }
    yield* this.pass(host, this.config.blocks);
    const name = this.hostName();
    values.hostName =
      canonicalAddress(name, values.addressFamily) ?? (yield* this.canonicalize(name.toLowerCase()));
    if (this.wantsFinalPass || values.canonicalizeHostname !== 'no') {
      this.final = true;
      yield* this.pass(values.hostName, this.config.blocks);
    }
    if (!origins.has('user')) values.user = localAccount().name;
    const { isolation } = this.destination;
    const settings = isolation ? isolate(this.settings, isolation) : this.settings;
    const chosenLines = this.differsFromSsh
      ? [...this.applied].map(({ keyword, rest }) => `${keyword} ${rest}`)
      : undefined;
    return { ...completeHost(this.destination, settings, this.config.environment), chosenLines };
  }

  private hostName(): string {
    const { values, origins } = this.settings;
    const origin = origins.get('hostName');
    if (this.final) return values.hostName;
    if (!origin) return this.destination.host;
    try {
      return expandTokens(values.hostName, { h: this.destination.host });
    } catch (error) {
      throw new ConfigError(origin, error);
    }
  }

  private *pass(name: string, blocks: BlockSet): Resolution<void> {
    const active = new Set<Block>();
    this.differsFromSsh ||= blocks.hasOddSpaces;
    this.wantsFinalPass ||= blocks.wantsFinalPass;
    for (const block of blocks.for(name)) {
      if (block.parent && !active.has(block.parent)) {
        if (block.include) this.scanForMatchFinal(name, block.include);
        continue;
      }
      if (block.patterns && !matchesPatterns(name, block.patterns)) continue;
      if (block.criteria && !(yield* this.matches(block))) continue;
      active.add(block);
      if (block.include) for (const included of this.read(block.include)) yield* this.pass(name, included);
      for (const directive of block.directives) {
        if (this.final && directive.keyword === 'hostname') continue;
        this.settings.apply(directive);
        this.applied.add(directive);
      }
    }
  }

  /**
   * Scans an Include that does not apply, since a `Match final` in it still causes a second pass. Previews
   * skip this, as it is too slow for a list of hosts.
   */
  private scanForMatchFinal(name: string, include: Include): void {
    if (this.preview || this.final || this.wantsFinalPass) return;
    for (const blocks of this.read(include)) {
      this.wantsFinalPass ||= blocks.wantsFinalPass;
      for (const block of blocks.for(name)) if (block.include) this.scanForMatchFinal(name, block.include);
    }
  }

  /**
   * Reads each of an Include's paths lazily, since an earlier file may change the values of a later path's
   * tokens.
   */
  private *read(include: Include): Generator<BlockSet> {
    for (const pattern of words(include.directive.rest)) {
      const reader = new BlockReader(this.config.environment, this.included);
      try {
        reader.include(pattern, this.tokens(), include);
      } catch (error) {
        throw error instanceof ConfigError ? error : new ConfigError(include.directive, error);
      }
      yield reader.blocks;
    }
  }

  /** What is known of the host so far. */
  private facts(): MatchFacts {
    const { port, user, tag = '', hostKeyAlias, proxyJump } = this.settings.values;
    const hostName = this.hostName();
    const isTyped = user === this.destination.user?.replaceAll('%', '%%');
    return {
      hostName,
      port,
      tag,
      final: this.final,
      alias: this.destination.host,
      user: (isTyped ? this.destination.user : user) || localAccount().name,
      session: this.config.environment.session,
      hostKeyAlias: hostKeyAlias ?? hostName,
      jumpHost: proxyJump.at(-1)?.host,
    };
  }

  private tokens(): Tokens {
    return tokensFor(this.facts(), this.config.environment);
  }

  private *matches({ criteria = [], opening }: Block): Resolution<boolean> {
    const facts = this.facts();
    const isElsewhere = this.config.environment.folder !== undefined;
    this.differsFromSsh ||= criteria.some(
      ({ name }) => name === 'sessiontype' || name === 'command' || (name === 'exec' && isElsewhere),
    );
    try {
      for (const { name, negated, argument } of criteria) {
        const result =
          name === 'exec'
            ? yield { run: expandTokens(argument, this.tokens()) }
            : holds(name, argument, facts);
        if (result === negated) return false;
      }
      return true;
    } catch (error) {
      throw new ConfigError(opening as Directive, error);
    }
  }

  private *canonicalize(name: string): Resolution<string> {
    const options = this.settings.values;
    const proxied = options.proxyCommand !== undefined || options.proxyJump.length > 0;
    const mode = options.canonicalizeHostname;
    if (mode === 'no' || (mode === 'yes' && proxied)) return name;
    if (name.endsWith('.')) {
      if (yield { lookUp: name }) return name.slice(0, -1);
    } else {
      if (name.split('.').length - 1 > options.canonicalizeMaxDots) return name;
      for (const domain of options.canonicalDomains) {
        if (yield { lookUp: `${name}.${domain}.` }) return `${name}.${domain}`;
      }
    }
    if (options.canonicalizeFallbackLocal || this.preview) return name;
    throw new Failure(
      `resolve ${formatDestination(this.destination)}: ${name} is in none of the CanonicalDomains`,
    );
  }
}

async function answer(probe: Probe, { environment }: SshConfig, signal?: AbortSignal): Promise<boolean> {
  if ('lookUp' in probe)
    return (await import('node:dns/promises')).lookup(probe.lookUp).then(Boolean, () => false);
  const { variables } = environment;
  environment.log('running a Match exec command');
  const { spawn } = await import('node:child_process');
  const surroundings = { folder: environment.folder, env: variables, stdio: 'ignore', signal } as const;
  const child = spawn(...shellCommand(probe.run || 'exit', surroundings, variables.SHELL));
  const [status] = await once(child, 'exit');
  return status === 0;
}

/**
 * Resolves a host's options as OpenSSH does, for connecting. This may run `Match exec` commands and DNS
 * lookups.
 */
export async function resolveHost(
  config: SshConfig,
  destination: Destination,
  signal?: AbortSignal,
): Promise<Host> {
  const resolution = new Resolver(config, destination).resolve();
  let step = resolution.next();
  while (!step.done) step = resolution.next(await answer(step.value, config, signal));
  const refusal = step.value.origins.get('refuseConnection');
  if (refusal)
    throw new Failure(`${locate(refusal)}: RefuseConnection: ${step.value.options.refuseConnection}`);
  return step.value;
}

/**
 * Resolves a host's options for display, without running commands or DNS lookups. `probesHold` says whether
 * to assume that they succeed. `partial` is true if any was skipped.
 */
export function previewHost(
  config: SshConfig,
  destination: Destination,
  probesHold = false,
): Host & { partial: boolean } {
  const resolution = new Resolver(config, destination, true).resolve();
  let partial = false;
  let step = resolution.next();
  while (!step.done) {
    partial = true;
    step = resolution.next(probesHold);
  }
  return { ...step.value, partial };
}
