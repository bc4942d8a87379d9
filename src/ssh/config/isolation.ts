import type { Isolation } from '../destination';
import type { OptionName } from './options';
import { Settings } from './settings';

/** The options that an isolated host keeps: how to reach it and how to verify it. */
const KEPT = new Set<OptionName>([
  'hostName',
  'user',
  'port',
  'proxyJump',
  'proxyCommand',
  'addressFamily',
  'bindAddress',
  'connectTimeout',
  'refuseConnection',
  'userKnownHostsFile',
  'globalKnownHostsFile',
  'hashKnownHosts',
  'hostKeyAlias',
  'requiredRSASize',
  'ignoreUnknown',
  'ciphers',
  'macs',
  'kexAlgorithms',
  'hostKeyAlgorithms',
]);
const OFFERS_CREDENTIALS = /^(certificatefile|pkcs11provider|hostbased|gssapi|kbdinteractive)/;

/**
 * Settings for a stranger's host, such as a capsule. It is offered one key and the given variables, whatever
 * `Host *` says.
 */
export function isolate(own: Settings, { identityFile, variables, defaultPort }: Isolation): Settings {
  const settings = new Settings();
  for (const [name, origin] of own.origins) if (KEPT.has(name)) settings.origins.set(name, origin);
  for (const name of KEPT) Object.assign(settings.values, { [name]: own.values[name] });
  for (const [keyword, line] of own.others)
    if (!OFFERS_CREDENTIALS.test(keyword)) settings.others.set(keyword, line);
  Object.assign(settings.values, {
    port: own.origins.has('port') ? own.values.port : defaultPort,
    strictHostKeyChecking: own.values.strictHostKeyChecking === 'yes' ? 'yes' : 'accept-new',
    identityFile: [identityFile.replaceAll('%', '%%')],
    identitiesOnly: true,
    identityAgent: 'none',
    preferredAuthentications: 'publickey',
    setEnv: new Map(Object.entries(variables)),
    logLevel: own.values.logLevel,
  } satisfies Partial<Settings['values']>);
  return settings;
}
