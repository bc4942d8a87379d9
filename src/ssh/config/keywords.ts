// What becomes of each keyword that is not one of sshdeck's own options.
import { isSlipFor } from '../../base/text';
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

/** Unless it is set to no or none, each of these puts the host on the system's ssh. */
export const HANDED_TO_OPENSSH = `BindInterface CanonicalizePermittedCNAMEs CertificateFile CheckHostIP
  GSSAPIKeyExchange HostbasedAuthentication KbdInteractiveDevices KnownHostsCommand
  NoHostAuthenticationForLocalhost PKCS11Provider ProxyUseFdpass RevokedHostKeys SmartcardDevice
  VerifyHostKeyDNS`.split(/\s+/);

/** These only matter where the system's ssh is in use anyway, and it reads them itself. */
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

/** If one of these is misspelt, the agent, a key, a password or the connection may go where it should not. */
const GUARDS = `host match include forwardagent identitiesonly identityagent addkeystoagent proxyjump
  proxycommand passwordauthentication kbdinteractiveauthentication pubkeyauthentication preferredauthentications
  permitremoteopen`.split(/\s+/);

/**
 * An unknown keyword is a typing slip or comes from a newer OpenSSH. If it could be about whom to trust,
 * the system's ssh has to judge it: that either honours it or refuses to connect.
 */
export function mayRestrictTrust(keyword: string): boolean {
  return (
    /host_?key|known_?host|strict|revo[kc]|verif|require|refuse|trust|cert|signature|algorithm/.test(
      keyword,
    ) || GUARDS.some((meant) => isSlipFor(keyword, meant))
  );
}
