import { createRequire } from 'node:module';
import { Failure } from '../../base/errors';
import { homeOfUser, localAccount, userId } from '../../system/accounts';
import { withSlashes } from '../../system/local-paths';
import { machineName } from '../../system/machine';
import { expandHome, fromSshPath } from '../../system/paths';
import type { Environment } from '../environment';

export type Tokens = Record<string, string>;

export interface TokenFacts {
  alias: string;
  hostName: string;
  port: number;
  user: string;
  hostKeyAlias?: string;
  jumpHost?: string;
}

export function localTokens({ paths }: Environment): Tokens {
  const host = machineName();
  return {
    d: paths.home,
    i: String(userId()),
    L: host.replace(/\..*/, ''),
    l: host,
    u: localAccount().name,
  };
}

export function tokensFor(facts: TokenFacts, environment: Environment): Tokens {
  const { alias: n, hostName: h, user: r, jumpHost: j = '' } = facts;
  const local = localTokens(environment);
  const p = String(facts.port);
  return {
    ...local,
    h,
    j,
    k: facts.hostKeyAlias ?? n,
    n,
    p,
    r,
    get C() {
      // Few configs use this, and node:crypto is slow to load.
      const { createHash }: typeof import('node:crypto') = createRequire(import.meta.url)('node:crypto');
      return createHash('sha1').update(`${local.l}${h}${p}${r}${j}`).digest('hex');
    },
  };
}

function variableNamed(name: string, variables: Environment['variables']): string {
  const found = variables[name];
  if (typeof found !== 'string') throw new Failure(`\${${name}} is not set`);
  return found;
}

export function expandVariables(text: string, variables: Environment['variables']): string {
  return text.replace(/\$\{([^}]*)\}/g, (_, name: string) => variableNamed(name, variables));
}

/** Fills in `%h` and the like and, where `variables` is given, `${NAME}`. */
export function expandTokens(text: string, tokens: Tokens, variables?: Environment['variables']): string {
  // Without `variables` the text is a command, where `${…}` is for the shell and may have tokens inside it.
  const pattern = variables ? /%(.?)|\$\{([^}]*)\}/g : /%(.?)/g;
  return text.replace(pattern, (whole, token: string | undefined, name: string) => {
    if (token === undefined) return variableNamed(name, variables ?? {});
    const found = token === '%' ? token : tokens[token];
    if (found === undefined) throw new Failure(`${whole} is not a token that is known here`);
    return found;
  });
}

function homeOf(user: string, environment: Environment): string {
  if (user === localAccount().name) return environment.paths.home;
  const home = homeOfUser(user, environment.variables);
  if (!home) throw new Failure(`there is no user "${user}"`);
  return home;
}

export function expandPath(path: string, tokens: Tokens, environment: Environment): string {
  const expanded = fromSshPath(expandTokens(path, tokens, environment.variables));
  const user = withSlashes(expanded).match(/^~([^/]+)/)?.[1];
  if (user) return homeOf(user, environment) + expanded.slice(user.length + 1);
  return expandHome(expanded, environment.paths.home);
}
