import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { ignore, reason, UsageError } from '../../base/errors';
import { Settings } from '../../ssh/config/settings';
import { parseDirective, quoteArgument } from '../../ssh/config/syntax';
import { type Environment, environmentFor } from '../../ssh/environment';
import { loadPreferences, type Preferences } from '../../storage/preferences';
import { expandHome, fromSshPath, pathsFor } from '../../system/paths';
import { say } from './output';

/** The flags of every command that connects. */
export interface RouteFlags {
  F?: string;
  o?: string[];
  i?: string[];
  J?: string;
  port?: string;
  transport?: Preferences['transport'];
  verbose?: boolean;
  quiet?: boolean;
}

function checkOptions(options: string[]): void {
  const together = new Settings(process.env);
  try {
    for (const option of options) {
      const directive = parseDirective(option, 'the command line', 0);
      if (!directive || /[\r\n]/.test(option) || ['host', 'match', 'include'].includes(directive.keyword)) {
        throw new UsageError(`"${option}" cannot be given with -o`);
      }
      // Also apply each option to fresh settings, to validate it. In `together`, a value that an earlier
      // option overrides would go unchecked.
      for (const settings of [new Settings(process.env), together]) settings.apply(directive);
    }
  } catch (error) {
    throw new UsageError(reason(error));
  }
  for (const warning of together.review().warnings) say(`sshdeck: warning: ${warning}`);
}

/** Paths are made absolute, since the daemon has a different working directory. */
export function environmentFromFlags(flags: RouteFlags, preferences?: Preferences): Environment {
  const paths = pathsFor(process.env);
  const absolute = (path: string): string => resolve(expandHome(fromSshPath(path), paths.home));
  // As with ssh, a missing identity file is left out, so that the default keys are tried.
  const identities = (flags.i ?? []).filter((path) => existsSync(absolute(path)));
  const options = [
    ...(flags.port === undefined ? [] : [`Port ${quoteArgument(flags.port)}`]),
    ...(flags.J === undefined ? [] : [`ProxyJump ${quoteArgument(flags.J)}`]),
    ...identities.map((path) => `IdentityFile ${quoteArgument(absolute(path).replaceAll('%', '%%'))}`),
    ...(flags.o ?? []),
  ];
  checkOptions(options);
  for (const path of flags.i ?? [])
    if (!identities.includes(path)) say(`sshdeck: warning: -i ${path}: no such file`);
  return environmentFor(process.env, {
    configFile: flags.F === undefined || flags.F === 'none' ? flags.F : absolute(flags.F),
    options,
    transport: flags.transport ?? (preferences ?? loadPreferences(paths)).transport,
    hidesBanners: flags.quiet,
    log: flags.verbose ? (line) => say(`debug: ${line}`) : ignore,
  });
}
