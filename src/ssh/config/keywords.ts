// Classifies the ssh_config keywords that are not in `OPTIONS`.
import { isTypoOf } from '../../base/text';
import { OPTION_NAMES, type OptionName } from './options';

const OLD_NAMES: Record<string, OptionName> = {
  challengeresponseauthentication: 'kbdInteractiveAuthentication',
  skeyauthentication: 'kbdInteractiveAuthentication',
  tisauthentication: 'kbdInteractiveAuthentication',
  dsaauthentication: 'pubkeyAuthentication',
  identityfile2: 'identityFile',
  keepalive: 'tcpKeepAlive',
  protocolkeepalives: 'serverAliveInterval',
  pubkeyacceptedkeytypes: 'pubkeyAcceptedAlgorithms',
  setuptimeout: 'connectTimeout',
};

export const OPTION_BY_KEYWORD = new Map<string, OptionName>([
  ...OPTION_NAMES.map((name): [string, OptionName] => [name.toLowerCase(), name]),
  ...Object.entries(OLD_NAMES),
]);

/** Setting one of these to anything but no or none makes the host use the system's ssh. */
export const HANDED_TO_OPENSSH = `BindInterface CanonicalizePermittedCNAMEs CertificateFile CheckHostIP
  GSSAPIKeyExchange HostbasedAuthentication KbdInteractiveDevices KnownHostsCommand
  NoHostAuthenticationForLocalhost PKCS11Provider ProxyUseFdpass RevokedHostKeys SmartcardDevice
  VerifyHostKeyDNS`.split(/\s+/);

/** These matter only when the system's ssh is in use anyway, and it reads them itself. */
export const READ_BY_OPENSSH = `CASignatureAlgorithms EnableSSHKeysign GSSAPIClientIdentity
  GSSAPIDelegateCredentials GSSAPIKexAlgorithms GSSAPIRenewalForcesRekey GSSAPIServerIdentity GSSAPITrustDns
  HostbasedAcceptedAlgorithms HostbasedKeyTypes IPQoS RekeyLimit SecurityKeyProvider UpdateHostKeys UseKeychain
  VersionAddendum`.split(/\s+/);

export const WITHOUT_EFFECT = `AFSTokenPassing ChannelTimeout Cipher CompressionLevel EnableEscapeCommandline
  EscapeChar ExitOnForwardFailure FallBackToRsh FingerprintHash ForkAfterAuthentication ForwardX11
  ForwardX11Timeout ForwardX11Trusted GlobalKnownHostsFile2 KerberosAuthentication KerberosTGTPassing LocalCommand
  LogVerbose ObscureKeystrokeTiming PermitLocalCommand Protocol RhostsAuthentication RhostsRSAAuthentication
  RSAAuthentication SessionType StdinNull StreamLocalBindMask StreamLocalBindUnlink SyslogFacility Tunnel
  TunnelDevice UsePrivilegedPort UserKnownHostsFile2 UseRoaming UseRsh VisualHostKey WarnWeakCrypto XAuthLocation`.split(
  /\s+/,
);

const lowered = (names: string[]): Map<string, string> =>
  new Map(names.map((name) => [name.toLowerCase(), name]));
const handedOver = lowered(HANDED_TO_OPENSSH);
const harmless = lowered([...READ_BY_OPENSSH, ...WITHOUT_EFFECT]);

export const handedOverName = (keyword: string): string | undefined => handedOver.get(keyword);
export const isHarmless = (keyword: string): boolean => harmless.has(keyword);

/**
 * Keywords whose misspelling could send the agent, a key, a password or the connection somewhere unintended.
 */
const GUARDS = `host match include forwardagent identitiesonly identityagent addkeystoagent proxyjump
  proxycommand passwordauthentication kbdinteractiveauthentication pubkeyauthentication preferredauthentications
  permitremoteopen`.split(/\s+/);

/**
 * Whether an unknown keyword could be a security setting, either misspelt or from a newer OpenSSH. If so, the
 * host is left to the system's ssh, which either honours the keyword or refuses to connect.
 */
export function mayRestrictTrust(keyword: string): boolean {
  return (
    /host_?key|known_?host|strict|revo[kc]|verif|require|refuse|trust|cert|signature|algorithm/.test(
      keyword,
    ) || GUARDS.some((meant) => isTypoOf(keyword, meant))
  );
}
