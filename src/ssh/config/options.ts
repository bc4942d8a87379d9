// The ssh_config options that sshdeck implements. docs/ssh-options.md lists them, and a test checks that the
// two agree.

import { Failure } from '../../base/errors';
import { matchesWildcard } from '../../base/wildcard';
import { parsePort } from '../../net/endpoint';
import { SYSTEM_SSH } from '../../system/paths';
import { type Destination, formatDestination, parseDestination } from '../destination';
import { algorithms, CIPHERS, KEY_EXCHANGES, MACS, SIGNATURES } from './algorithms';
import { type Forward, formatForwardEnd, parseForward } from './forwards';
import { expandVariables } from './tokens';
import * as value from './values';

const { choice, flag, integer, optional, repeated, withDefault, word, wordList, words } = value;

/** The identity files that are tried when the config names none. */
const DEFAULT_IDENTITIES = ['rsa', 'ecdsa', 'ecdsa_sk', 'ed25519', 'ed25519_sk', 'mldsa44_ed25519'].map(
  (type) => `~/.ssh/id_${type}`,
);

const noneIsUnset = (text: string): string | undefined => (text.toLowerCase() === 'none' ? undefined : text);

function command(rest: string): string | undefined {
  if (!rest) throw new Failure('a command is missing');
  return noneIsUnset(rest);
}

const proxyJump: value.Option<Destination[]> = {
  fallback: [],
  parse: (rest) =>
    noneIsUnset(word(rest.replace(/#.*/, '')))
      ?.split(',')
      .map(parseDestination) ?? [],
  print: (hops) => (hops.length > 0 ? [hops.map(formatDestination).join(',')] : []),
};

export interface AddKeys {
  mode: 'yes' | 'no' | 'ask' | 'confirm';
  lifetime?: number;
}

function parseAddKeys(rest: string): AddKeys {
  const [first = '', second] = words(rest);
  if (/^\d/.test(first)) return { mode: 'yes', lifetime: value.seconds(first) };
  const mode = value.oneOf(['yes', 'no', 'ask', 'confirm'], first);
  return second === undefined ? { mode } : { mode, lifetime: value.seconds(second) };
}

function formatAddKeys({ mode, lifetime }: AddKeys): string {
  return lifetime ? `${mode === 'confirm' ? 'confirm ' : ''}${lifetime}` : value.formatChoice(mode);
}

/** Yes, no, or the socket of the agent to forward. */
function parseForwardAgent(rest: string): boolean | string {
  const text = word(rest);
  return /^(yes|true|no|false)$/i.test(text) ? /^[yt]/i.test(text) : text;
}

/**
 * Parses ControlPersist into the seconds that an idle master stays open. 0 means for ever, and undefined
 * means that it does not persist.
 */
function parsePersist(rest: string): number | undefined {
  const text = word(rest);
  if (/^(no|false)$/.test(text)) return undefined;
  return /^(yes|true)$/.test(text) ? 0 : value.seconds(text);
}

const LOG_LEVELS = ['info', 'silent', 'fatal', 'error', 'verbose', 'debug', 'debug2', 'debug3'] as const;

/** The levels at which ssh prints no banner and no notice. */
export const QUIET_LEVELS = ['silent', 'fatal', 'error'];

function parseLogLevel(rest: string): (typeof LOG_LEVELS)[number] {
  return value.oneOf(
    LOG_LEVELS,
    word(rest)
      .replace(/^quiet$/i, 'silent')
      .replace(/^debug1$/i, 'debug'),
  );
}

/** Merges SendEnv patterns. A pattern that starts with a minus removes the earlier ones that it matches. */
function addPatterns(earlier: string[], later: string[]): string[] {
  let list = [...earlier];
  for (const item of later) {
    if (item.startsWith('-')) list = list.filter((name) => !matchesWildcard(name, item.slice(1)));
    else list.push(item);
  }
  return list;
}

const sendEnv: value.Option<string[]> = {
  fallback: [],
  parse: words,
  print: (list) => list,
  merge: addPatterns,
};

const setEnv: value.Option<Map<string, string>> = {
  fallback: new Map(),
  parse(rest) {
    const variables = new Map<string, string>();
    for (const assignment of words(rest)) {
      const [, name, text = ''] = assignment.match(/^([^=]+)=(.*)$/) ?? [];
      if (!name) throw new Failure(`"${assignment}" is not NAME=value`);
      if (!variables.has(name)) variables.set(name, text);
    }
    return variables;
  },
  print: (variables) => [...variables].map(([name, text]) => `${name}=${text}`),
};

function forwards(kind: 'L' | 'R' | 'D'): value.Option<Forward[]> {
  const noTarget = kind === 'R' ? ' [socks]:0' : '';
  return repeated(
    (rest, variables) => parseForward(expandVariables(words(rest).join(':'), variables), kind),
    ({ listen, target }) =>
      `${formatForwardEnd(listen)}${target ? ` ${formatForwardEnd(target)}` : noTarget}`,
  );
}

export const OPTIONS = {
  user: withDefault('', word),
  hostName: withDefault('', word),
  port: withDefault(22, (rest) => parsePort(word(rest))),
  tag: optional(word),
  addressFamily: choice('any', 'inet', 'inet6'),
  bindAddress: optional(word),
  connectTimeout: value.time('none'),
  connectionAttempts: integer(1, 1),
  serverAliveInterval: value.time('0'),
  serverAliveCountMax: integer(3),
  tcpKeepAlive: flag(true),
  proxyJump,
  proxyCommand: optional(command),
  controlPath: optional((rest) => noneIsUnset(word(rest))),
  controlMaster: choice('no', 'yes', 'auto', 'ask', 'autoask'),
  controlPersist: withDefault(undefined, parsePersist, (time) => String(time === 0 ? 'yes' : (time ?? 'no'))),
  refuseConnection: optional(word),
  canonicalizeHostname: choice('no', 'yes', 'always'),
  canonicalDomains: wordList([], (domain) => domain.toLowerCase().replace(/\.$/, '')),
  canonicalizeMaxDots: integer(1),
  canonicalizeFallbackLocal: flag(true),

  strictHostKeyChecking: choice('ask', 'yes', 'no', 'accept-new'),
  userKnownHostsFile: wordList(['~/.ssh/known_hosts', '~/.ssh/known_hosts2']),
  globalKnownHostsFile: wordList(
    ['ssh_known_hosts', 'ssh_known_hosts2'].map((name) => `${SYSTEM_SSH}/${name}`),
  ),
  hashKnownHosts: flag(false),
  hostKeyAlias: optional((rest) => word(rest).toLowerCase()),
  requiredRSASize: integer(1024, 1024),

  identityFile: repeated(word, String, DEFAULT_IDENTITIES),
  identitiesOnly: flag(false),
  identityAgent: optional(word),
  addKeysToAgent: withDefault<AddKeys>({ mode: 'no' }, parseAddKeys, formatAddKeys),
  forwardAgent: withDefault(false, parseForwardAgent, (to) =>
    typeof to === 'string' ? to : to ? 'yes' : 'no',
  ),
  preferredAuthentications: optional(word),
  pubkeyAuthentication: choice('yes', 'no', 'unbound', 'host-bound'),
  passwordAuthentication: flag(true),
  kbdInteractiveAuthentication: flag(true),
  gssapiAuthentication: flag(false),
  numberOfPasswordPrompts: integer(3),
  batchMode: flag(false),

  compression: flag(false),
  ciphers: algorithms(CIPHERS),
  macs: algorithms(MACS),
  kexAlgorithms: algorithms(KEY_EXCHANGES),
  hostKeyAlgorithms: algorithms(SIGNATURES),
  pubkeyAcceptedAlgorithms: algorithms(SIGNATURES),

  sendEnv,
  setEnv,
  remoteCommand: optional(command),
  requestTTY: choice('auto', 'yes', 'no', 'force'),
  localForward: forwards('L'),
  remoteForward: forwards('R'),
  dynamicForward: forwards('D'),
  clearAllForwardings: flag(false),
  gatewayPorts: flag(false),
  permitRemoteOpen: wordList(['any']),
  logLevel: withDefault('info', parseLogLevel, (level) => level.toUpperCase()),
  ignoreUnknown: optional(word),
};

export type OptionName = keyof typeof OPTIONS;
export type Options = { [Name in OptionName]: (typeof OPTIONS)[Name]['fallback'] };

export const OPTION_NAMES = Object.keys(OPTIONS) as OptionName[];

export function optionNamed(name: OptionName): value.Option<unknown> {
  return OPTIONS[name];
}

/** Keyword and value, as `ssh -G` spells them. */
export function formatOptions(options: Options, names = OPTION_NAMES): [string, string][] {
  return names.flatMap((name) =>
    optionNamed(name)
      .print(options[name])
      .map((text): [string, string] => [name.toLowerCase(), text]),
  );
}
