import { BlockList, isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import { Failure } from '../../base/errors';
import { matchesPatterns } from '../../base/wildcard';
import { localAccount } from '../../system/accounts';
import type { SessionKind } from '../environment';
import { splitArguments } from './syntax';
import type { TokenFacts } from './tokens';

const BARE = ['all', 'canonical', 'final'] as const;
const WITH_ARGUMENT = [
  'command',
  'exec',
  'host',
  'localnetwork',
  'localuser',
  'originalhost',
  'sessiontype',
  'tagged',
  'user',
  'version',
] as const;

export interface Criterion {
  name: (typeof BARE)[number] | (typeof WITH_ARGUMENT)[number];
  negated: boolean;
  argument: string;
}

export interface MatchFacts extends TokenFacts {
  tag: string;
  final: boolean;
  session: SessionKind;
}

/** The OpenSSH version whose config language sshdeck implements, for `Match version`. */
const DIALECT = 'OpenSSH_10.5p1';

export function parseCriteria(rest: string): Criterion[] {
  const remaining = splitArguments(rest);
  if (remaining.length === 0) throw new Failure('a value is missing');
  const criteria: Criterion[] = [];
  for (let next = remaining.shift(); next !== undefined; next = remaining.shift()) {
    const [, negation, typed = '', attached] = next.match(/^(!?)([^=]*)(?:=(.*))?$/) ?? [];
    const name = [...BARE, ...WITH_ARGUMENT].find((known) => known === typed.toLowerCase());
    if (!name) throw new Failure(`"${typed}" is not a known criterion`);
    const argument = BARE.some((bare) => bare === name) ? '' : (attached ?? remaining.shift());
    const mayBeEmpty = ['tagged', 'command', ...BARE].includes(name);
    if (argument === undefined || (argument === '' && !mayBeEmpty))
      throw new Failure(`"${typed}" needs a value`);
    criteria.push({ name, negated: negation === '!', argument });
  }
  return criteria;
}

function onNetwork(list: string): boolean {
  const networks = new BlockList();
  for (const network of list.split(',')) {
    const [address = '', bits] = network.split('/');
    const family = isIP(address);
    if (!family) throw new Failure(`"${network}" is not a network`);
    networks.addSubnet(address, Number(bits ?? (family === 4 ? 32 : 128)), family === 4 ? 'ipv4' : 'ipv6');
  }
  return Object.values(networkInterfaces())
    .flat()
    .some((own) => own && networks.check(own.address, own.family === 'IPv4' ? 'ipv4' : 'ipv6'));
}

/**
 * Evaluates any Match criterion except `exec`, which is left to the caller since it may not be allowed to run
 * commands.
 */
export function holds(
  name: Exclude<Criterion['name'], 'exec'>,
  argument: string,
  facts: MatchFacts,
): boolean {
  const among = (text: string): boolean => matchesPatterns(text, argument.split(','));
  const amongHosts = (host: string): boolean =>
    matchesPatterns(host.toLowerCase(), argument.toLowerCase().split(','));
  switch (name) {
    case 'all':
      return true;
    case 'canonical':
    case 'final':
      return facts.final;
    case 'host':
      return amongHosts(facts.hostName);
    case 'originalhost':
      return amongHosts(facts.alias);
    case 'user':
      return among(facts.user);
    case 'localuser':
      return among(localAccount().name);
    case 'localnetwork':
      return onNetwork(argument);
    case 'tagged':
      // When there is no tag (or, below, no command), only an empty pattern matches. Not even `*` does.
      return facts.tag === '' ? argument === '' : among(facts.tag);
    case 'version':
      return among(DIALECT);
    case 'sessiontype':
      return among(facts.session.type);
    case 'command':
      return facts.session.command === '' ? argument === '' : among(facts.session.command);
  }
}
