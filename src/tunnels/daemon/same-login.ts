// Decides whether two environments lead to the same login. This has to be cautious, since a ProxyCommand may
// choose its account by any variable.
import { emptyOnError } from '../../base/errors';
import { lastJump, sessionVariables } from '../../ssh/config/host';
import { SshConfig } from '../../ssh/config/load';
import { formatOptions } from '../../ssh/config/options';
import { previewHost } from '../../ssh/config/resolve';
import { type Destination, formatDestination } from '../../ssh/destination';
import type { Environment } from '../../ssh/environment';
import { MAX_JUMPS } from '../../ssh/errors';
import { agentSocket } from '../../ssh/keys/agent';
import { identityPaths } from '../../ssh/keys/identities';
import { asSsh3 } from '../../ssh/ssh3-hosts';
import { currentPreferences, settingsFor } from '../../storage/preferences';
import type { Variables } from '../../system/paths';

/**
 * Variables that differ between one terminal window or shell and the next, and so are ignored. logins.ts
 * compares the agent separately.
 */
const PER_TERMINAL_VARIABLES =
  /^(_|SHLVL|OLDPWD|PWD|COLUMNS|LINES|TERM|TERM_SESSION_ID|ITERM_SESSION_ID|WINDOWID|KITTY_WINDOW_ID|TMUX_PANE|GPG_TTY|XDG_SESSION_ID|SSH_(TTY|CLIENT|CONNECTION|AUTH_SOCK|AGENT_PID))$/;
/** The system's ssh reads these, whatever the config says. */
const READ_BY_SSH = /^(KRB5|SSH_SK_|SSH_PKCS11_)/;

export function differingVariables(a: Variables, b: Variables): string[] {
  const names = new Set([...Object.keys(a), ...Object.keys(b)]);
  return [...names].filter((name) => a[name] !== b[name] && !PER_TERMINAL_VARIABLES.test(name)).sort();
}

interface Hop {
  runsCommand: boolean;
  /**
   * Everything that determines the login. Undefined if another program, such as a ProxyCommand or ssh, is
   * involved.
   */
  terms?: unknown;
}

/** The destination and each of its jump hosts. Empty if the config cannot be read. */
function hopsOf(destination: Destination, environment: Environment): Hop[] {
  const preferences = currentPreferences(environment.paths);
  const variables = { ...environment.variables, SSH_AUTH_SOCK: undefined };
  return emptyOnError(() => {
    const config = new SshConfig(environment);
    const hops: Hop[] = [];
    for (let hop: Destination | undefined = destination; hop; ) {
      if (hops.length > MAX_JUMPS) return [];
      const host = previewHost(config, hop);
      const { options } = host;
      const { passwordCommand, otpCommand } = settingsFor(preferences, formatDestination(hop), hop.host);
      const runsCommand = Boolean(host.partial || options.proxyCommand || passwordCommand || otpCommand);
      const terms = {
        options: formatOptions(options),
        keys: [...identityPaths(host, environment), agentSocket(options.identityAgent, variables)],
        sent: sessionVariables(host, environment),
      };
      const isOwn = !runsCommand && !host.needsOpenSsh && !asSsh3(hop, preferences);
      hops.push({ runsCommand, terms: isOwn ? terms : undefined });
      hop = lastJump(host);
    }
    return hops;
  });
}

export const dependsOnCommand = (destination: Destination, environment: Environment): boolean =>
  hopsOf(destination, environment).some(({ runsCommand }) => runsCommand);

export function makeSameLogin(destination: Destination, a: Environment, b: Environment): boolean {
  if (a.folder !== b.folder && dependsOnCommand(destination, a)) return false;
  const differing = differingVariables(a.variables, b.variables);
  if (differing.length === 0) return true;
  if (differing.some((name) => READ_BY_SSH.test(name))) return false;
  const hops = hopsOf(destination, a);
  const isKnown = hops.length > 0 && hops.every(({ terms }) => terms);
  return isKnown && JSON.stringify(hops) === JSON.stringify(hopsOf(destination, b));
}
