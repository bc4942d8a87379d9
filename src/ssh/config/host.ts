import { emptyOnError } from '../../base/errors';
import { matchesWildcard } from '../../base/wildcard';
import { canUse } from '../../system/abilities';
import { checkDestination, type Destination, formatDestination } from '../destination';
import type { Environment } from '../environment';
import type { OptionName, Options } from './options';
import type { Settings } from './settings';
import { ConfigError, type Directive } from './syntax';
import { expandPath, expandTokens, type Tokens, tokensFor } from './tokens';
import { words } from './values';

/** A destination with its config resolved. */
export interface Host {
  /**
   * The config lines that apply, in order, for passing to an ssh master. Set only if the master would choose
   * other blocks by reading the files itself. That can happen because a master has no session for `Match
   * sessiontype` or `Match command`, may run `Match exec` in another folder, and treats a no-break space as
   * part of a name.
   */
  chosenLines?: string[];
  /** The host's name in messages. */
  name: string;
  destination: Destination;
  /**
   * The options as `ssh -G` prints them, so `identityFile` and `proxyCommand` still contain their % tokens.
   */
  options: Options;
  /** For each option that the config sets, the line that set it. */
  origins: Map<OptionName, Directive>;
  /** The applicable lines whose keywords are not in `options`, by lower-case keyword. */
  others: Map<string, Directive>;
  /** `UseKeychain` is on, and this system has a keychain. */
  usesKeychain: boolean;
  tokens: Tokens;
  /** If the config needs a feature that ssh2 lacks, the reason. */
  needsOpenSsh?: string;
  warnings: string[];
}

/** Fills in tokens, `~` and variables, which can only be done once every line has been read. */
export function completeHost(destination: Destination, settings: Settings, environment: Environment): Host {
  const options = settings.values;
  const jumpHost = options.proxyJump.at(-1)?.host;
  const tokensNow = (): Tokens => {
    const { hostName, port, user, hostKeyAlias } = options;
    return tokensFor({ hostName, port, user, hostKeyAlias, alias: destination.host, jumpHost }, environment);
  };
  const expand = <Name extends OptionName>(
    name: Name,
    change: (value: Options[Name]) => Options[Name],
  ): void => {
    try {
      options[name] = change(options[name]);
    } catch (error) {
      const origin = settings.origins.get(name);
      throw origin ? new ConfigError(origin, error) : error;
    }
  };
  if (settings.origins.has('user') && /%|\$\{/.test(options.user))
    expand('user', (text) => {
      // %r and %C are derived from the user, so they cannot appear in it.
      const { r: _r, C: _C, ...others } = tokensNow();
      const user = expandTokens(text, others, environment.variables);
      checkDestination({ host: destination.host, user });
      return user;
    });
  const tokens = tokensNow();
  const path = (text: string): string => expandPath(text, tokens, environment);
  const fill = ([name, text]: [string, string]): [string, string] => [
    name,
    expandTokens(text, tokens, environment.variables),
  ];
  if (settings.origins.has('setEnv')) expand('setEnv', (variables) => new Map([...variables].map(fill)));
  expand('userKnownHostsFile', (files) => files.map(path));
  expand('controlPath', (socket) => socket && path(socket));
  expand('identityAgent', (socket) => socket && path(socket));
  expand('forwardAgent', (socket) => (typeof socket === 'string' ? path(socket) : socket));
  expand('remoteCommand', (command) => command && expandTokens(command, tokens));
  for (const name of ['localForward', 'remoteForward', 'dynamicForward'] as const) {
    expand(name, (forwards) =>
      (options.clearAllForwardings ? [] : forwards).map(({ listen, target }) => ({
        listen: 'path' in listen ? { path: path(listen.path) } : listen,
        target: target && 'path' in target ? { path: path(target.path) } : target,
      })),
    );
  }
  return {
    name: formatDestination(destination),
    destination,
    options,
    origins: settings.origins,
    others: settings.others,
    usesKeychain:
      canUse('the keychain') && /^"?(yes|true)\b/i.test(settings.others.get('usekeychain')?.rest ?? ''),
    tokens,
    ...settings.review(),
  };
}

/** The first word of the value of a keyword that is not in `options`. */
export function otherValue({ others }: Host, keyword: string): string | undefined {
  const line = others.get(keyword.toLowerCase());
  return line && emptyOnError(() => words(line.rest))[0];
}

/**
 * The last jump host before `host`, or undefined if there is none. As in ssh, `ProxyJump a,b,c` gives c with
 * the option `ProxyJump a,b`. A single hop gets no such option, so its own config says how to reach it.
 */
export function lastJump({ options, tokens }: Host): Destination | undefined {
  const hops = options.proxyJump.map((hop) => {
    const { host, user } = hop;
    return checkDestination({
      ...hop,
      host: expandTokens(host, tokens),
      user: user && expandTokens(user, tokens),
    });
  });
  const last = hops.pop();
  return last && hops.length > 0
    ? { ...last, options: [`ProxyJump ${hops.map(formatDestination).join(',')}`] }
    : last;
}

/** The variables that SendEnv and SetEnv give to a session. */
export function sessionVariables({ options }: Host, { variables }: Environment): Record<string, string> {
  const sent = Object.entries(variables).filter(
    (entry): entry is [string, string] =>
      entry[1] !== undefined && options.sendEnv.some((pattern) => matchesWildcard(entry[0], pattern)),
  );
  return Object.fromEntries([...sent, ...options.setEnv]);
}
