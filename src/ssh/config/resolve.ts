import { spawn } from 'node:child_process';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { isIP } from 'node:net';
import { Failure } from '../../base/errors';
import { matchesPatterns } from '../../base/wildcard';
import { type Destination, formatDestination } from '../destination';
import { localAccount } from '../environment';
import type { Block } from './block';
import { completeHost, type Host } from './host';
import { ConfigError, type SshConfig } from './load';
import { holds, type MatchFacts } from './match';
import { Settings } from './settings';
import { asStranger } from './stranger';
import { type Directive, parseDirective, quoteArgument } from './syntax';
import { expandTokens, tokensFor } from './tokens';

/** A question that only the outside world can answer. Resolution yields these, and is told yes or no. */
type Probe = { run: string } | { lookUp: string };
type Resolution<T> = Generator<Probe, T, boolean>;

class Resolver {
  private readonly settings = new Settings();
  private final = false;

  constructor(
    private readonly config: SshConfig,
    private readonly destination: Destination,
    private readonly preview = false,
  ) {}

  *resolve(): Resolution<Host> {
    const { host, user, port, options = [] } = this.destination;
    const { values, origins } = this.settings;
    const lines = [...this.config.environment.options, ...options];
    if (user !== undefined) lines.push(`User ${quoteArgument(user)}`);
    if (port !== undefined) lines.push(`Port ${port}`);
    for (const line of lines) {
      const directive = parseDirective(line, 'the command line', 0);
      if (directive) this.settings.apply(directive);
    }
    yield* this.pass(host);
    const name = this.hostName();
    values.hostName = yield* this.canonicalize(isIP(name) ? name : name.toLowerCase());
    if (this.config.wantsFinalPass || values.canonicalizeHostname !== 'no') {
      this.final = true;
      yield* this.pass(values.hostName);
    }
    if (!origins.has('user')) values.user = localAccount().name;
    const { stranger } = this.destination;
    return completeHost(
      this.destination,
      stranger ? asStranger(this.settings, stranger) : this.settings,
      this.config.environment,
    );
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

  private *pass(name: string): Resolution<void> {
    const active = new Set<Block>();
    for (const block of this.config.blocksFor(name)) {
      if (block.parent && !active.has(block.parent)) continue;
      if (block.patterns && !matchesPatterns(name, block.patterns)) continue;
      if (block.criteria && !(yield* this.matches(block))) continue;
      active.add(block);
      for (const directive of block.directives) {
        if (!this.final || directive.keyword !== 'hostname') this.settings.apply(directive);
      }
    }
  }

  private *matches({ criteria = [], opening }: Block): Resolution<boolean> {
    const { port, user, tag = '', hostKeyAlias } = this.settings.values;
    const facts: MatchFacts = {
      alias: this.destination.host,
      hostName: this.hostName(),
      user: user || localAccount().name,
      final: this.final,
      port,
      tag,
      hostKeyAlias,
    };
    try {
      for (const { name, negated, argument } of criteria) {
        const result =
          name === 'exec'
            ? yield { run: expandTokens(argument, tokensFor(facts, this.config.environment)) }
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
    if (mode === 'no' || (mode === 'yes' && proxied) || isIP(name)) return name;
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
  if ('lookUp' in probe) return lookup(probe.lookUp).then(Boolean, () => false);
  const { variables } = environment;
  environment.log('running a Match exec command');
  const child = spawn(variables.SHELL || '/bin/sh', ['-c', probe.run], {
    env: variables,
    stdio: 'ignore',
    signal,
  });
  const [status] = await once(child, 'exit');
  return status === 0;
}

/** A host's options for use, as OpenSSH resolves them. It may run commands and look up names. */
export async function resolveHost(
  config: SshConfig,
  destination: Destination,
  signal?: AbortSignal,
): Promise<Host> {
  const resolution = new Resolver(config, destination).resolve();
  let step = resolution.next();
  while (!step.done) step = resolution.next(await answer(step.value, config, signal));
  return step.value;
}

/** A host's options for showing. Nothing is run or looked up; `partial` says that something would be. */
export function previewHost(config: SshConfig, destination: Destination): Host & { partial: boolean } {
  const resolution = new Resolver(config, destination, true).resolve();
  let partial = false;
  let step = resolution.next();
  for (; !step.done; partial = true) step = resolution.next(false);
  return { ...step.value, partial };
}
