// Parses ssh's command line. Most of its flags are shorthand for a config line, and are converted to that
// line.

import { reason, UsageError } from '../../base/errors';
import { formatForwardEnd, parseForward } from '../../ssh/config/forwards';
import { quoteArgument } from '../../ssh/config/syntax';
import { checkDestination, type Destination, parseDestination } from '../../ssh/destination';
import type { RouteFlags } from '../support/flags';

/** The flags that take a value, as of OpenSSH 10. */
const TAKE_A_VALUE = 'BDEFIJLOPQRSWbceilmopw';
/** sshdeck's own long flags, which ssh does not have. */
const LONG_FLAGS_WITH_A_VALUE = ['--transport', '--port'];
const LONG_SWITCHES = ['--verbose', '--persist'];
const TRANSPORTS = ['auto', 'ssh2', 'openssh'] as const;

const SWITCHES: Record<string, string[]> = {
  2: [],
  4: ['AddressFamily inet'],
  6: ['AddressFamily inet6'],
  A: ['ForwardAgent yes'],
  a: ['ForwardAgent no'],
  C: ['Compression yes'],
  g: ['GatewayPorts yes'],
  K: ['GSSAPIAuthentication yes', 'GSSAPIDelegateCredentials yes'],
  k: ['GSSAPIDelegateCredentials no'],
  N: ['SessionType none', 'RequestTTY no'],
  n: ['StdinNull yes'],
  q: ['LogLevel QUIET'],
  s: ['SessionType subsystem'],
  T: ['RequestTTY no'],
  x: ['ForwardX11 no'],
};
const KEYWORDS: Record<string, string> = {
  B: 'BindInterface',
  b: 'BindAddress',
  c: 'Ciphers',
  e: 'EscapeChar',
  I: 'PKCS11Provider',
  m: 'MACs',
  P: 'Tag',
  S: 'ControlPath',
};
const FORWARDS = { L: 'LocalForward', R: 'RemoteForward', D: 'DynamicForward' } as const;
const OTHER_OWN_FLAGS = 'FJWiloptv';

export interface Flag {
  /** A letter, or a long flag with its dashes. */
  name: string;
  value: string;
  /** The flag came after the host. */
  isLate: boolean;
}

export interface CommandLine {
  flags: Flag[];
  host: string | undefined;
  command: string[];
  /** The same line without sshdeck's long flags. */
  forSystemSsh: string[];
  /** The index of the host in `forSystemSsh`. */
  hostIndex: number;
}

/** As in ssh, flags may stand on both sides of the host, and end at `--` or at the command's first word. */
export function splitCommandLine(args: string[], { stopsAtHost = false } = {}): CommandLine {
  const line: CommandLine = { flags: [], host: undefined, command: [], forSystemSsh: [], hostIndex: -1 };
  const rest = [...args];
  const add = (name: string, value = ''): void => {
    line.flags.push({ name, value, isLate: line.host !== undefined });
  };
  const nextValue = (flag: string): string => {
    const value = rest.shift();
    if (value === undefined) throw new UsageError(`option '${flag}' needs a value`);
    return value;
  };
  const takeLong = (word: string): void => {
    const [name = '', ...joined] = word.split('=');
    const isMissing = LONG_FLAGS_WITH_A_VALUE.includes(name) && joined.length === 0;
    add(name, isMissing ? nextValue(name) : joined.join('='));
    if (name === '--port') line.forSystemSsh.push('-p', line.flags.at(-1)?.value ?? '');
  };
  const takeLetters = (word: string): void => {
    line.forSystemSsh.push(word);
    for (let at = 1; at < word.length; at++) {
      const letter = word.charAt(at);
      if (!TAKE_A_VALUE.includes(letter)) {
        add(letter);
        continue;
      }
      const joined = word.slice(at + 1);
      const value = joined || nextValue(`-${letter}`);
      if (!joined) line.forSystemSsh.push(value);
      add(letter, value);
      return;
    }
  };
  let haveFlagsEnded = false;
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    const isFlag: boolean = !haveFlagsEnded && /^-./.test(word);
    if (isFlag && word !== '--') {
      if (word.startsWith('--')) takeLong(word);
      else takeLetters(word);
      continue;
    }
    if (!isFlag && line.host === undefined) line.hostIndex = line.forSystemSsh.length;
    line.forSystemSsh.push(word);
    if (isFlag) haveFlagsEnded = true;
    else if (line.host === undefined) line.host = word;
    else line.command.push(word);
    if (line.command.length > 0 || (stopsAtHost && line.host !== undefined)) break;
  }
  line.command.push(...rest);
  line.forSystemSsh.push(...rest);
  return line;
}

export const isKnownLongFlag = (name: string): boolean =>
  LONG_FLAGS_WITH_A_VALUE.includes(name) || LONG_SWITCHES.includes(name);

/**
 * Whether sshdeck implements a flag. Any other letter is left to the system's ssh, which may be newer than
 * sshdeck.
 */
export const isOwnFlag = (name: string): boolean =>
  name.startsWith('--') ||
  name in SWITCHES ||
  name in KEYWORDS ||
  name in FORWARDS ||
  OTHER_OWN_FLAGS.includes(name);

export const lastValue = (flags: Flag[], ...names: string[]): string | undefined =>
  flags.findLast(({ name }) => names.includes(name))?.value;

function forwardLine(kind: keyof typeof FORWARDS, text: string): string {
  try {
    const { listen, target } = parseForward(text, kind);
    const ends = [listen, ...(target ? [target] : [])].map((end) => quoteArgument(formatForwardEnd(end)));
    return `${FORWARDS[kind]} ${ends.join(' ')}`;
  } catch (error) {
    throw new UsageError(`-${kind}: ${reason(error)}`);
  }
}

/**
 * The config lines that these flags stand for. The last flag must win, and in a config the first value does,
 * so the order is reversed.
 */
export function configLinesOf(flags: Flag[]): string[] {
  const settings: string[] = [];
  const forwards: string[] = [];
  for (const { name, value } of flags) {
    // A second -t forces a pty even when stdin is not a terminal.
    if (name === 't') {
      const isSecond = settings.find((line) => line.startsWith('RequestTTY')) === 'RequestTTY yes';
      settings.unshift(isSecond ? 'RequestTTY force' : 'RequestTTY yes');
    }
    if (name in KEYWORDS) settings.unshift(`${KEYWORDS[name]} ${quoteArgument(value)}`);
    if (name === 'L' || name === 'R' || name === 'D') forwards.push(forwardLine(name, value));
    settings.unshift(...(SWITCHES[name] ?? []));
  }
  return [...settings, ...forwards];
}

/** The destination, with the user from `-l` unless a `user@` came before that flag. */
export function destinationOf({ host = '', flags }: CommandLine): Destination {
  const named = parseDestination(host);
  const first = flags.find(({ name }) => name === 'l');
  return first && (!first.isLate || named.user === undefined)
    ? checkDestination({ ...named, user: first.value })
    : named;
}

const setsUser = ({ name, value }: Flag): boolean =>
  name === 'l' || (name === 'o' && /^\s*user[\s=]/i.test(value));
const setsPort = ({ name, value }: Flag): boolean =>
  name === 'p' || name === '--port' || (name === 'o' && /^\s*port[\s=]/i.test(value));

/**
 * Drops the flags for a user or port that an earlier one overrides. As in ssh, the first wins, whether it is
 * in a flag or in the host.
 */
export function withoutOverruled({ host = '', flags }: CommandLine): Flag[] {
  const { user, port } = parseDestination(host);
  const isOverruled = (flag: Flag, sets: (flag: Flag) => boolean, inHost: unknown): boolean =>
    sets(flag) && (flag !== flags.find(sets) || (flag.isLate && inHost !== undefined));
  return flags.filter((flag) => !isOverruled(flag, setsUser, user) && !isOverruled(flag, setsPort, port));
}

/** Extracts the flags that all of sshdeck's connecting commands share. */
export function routeFlagsOf(flags: Flag[]): RouteFlags {
  const all = (...names: string[]): string[] =>
    flags.filter(({ name }) => names.includes(name)).map(({ value }) => value);
  const unknown = flags.find(({ name }) => name.startsWith('--') && !isKnownLongFlag(name));
  if (unknown) throw new UsageError(`unknown option '${unknown.name}'`);
  const named = lastValue(flags, '--transport');
  const transport = TRANSPORTS.find((each) => each === named);
  if (named !== undefined && !transport) throw new UsageError(`--transport takes ${TRANSPORTS.join(', ')}`);
  return {
    F: lastValue(flags, 'F'),
    o: all('o'),
    i: all('i'),
    J: lastValue(flags, 'J'),
    port: lastValue(flags, 'p', '--port'),
    transport,
    verbose: all('v', '--verbose').length > 0,
    quiet: all('q').length > 0,
  };
}
