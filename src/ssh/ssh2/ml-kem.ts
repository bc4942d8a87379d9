import crypto, { type KeyObject } from 'node:crypto';
import type { MlKem } from 'ssh2';

/** The ML-KEM functions of node:crypto, in Node 24.7 and later. */
interface NodeKem {
  generateKeyPairSync(type: 'ml-kem-768'): { publicKey: KeyObject; privateKey: KeyObject };
  encapsulate(key: KeyObject): { sharedKey: Buffer; ciphertext: Buffer };
  decapsulate(key: KeyObject, ciphertext: Uint8Array): Buffer;
}

/** The DER (SPKI) prefix of an ML-KEM-768 public key. */
const SPKI_HEAD = Buffer.from('308204b2300b0609608648016503040402038204a100', 'hex');

/** A Node that is linked with OpenSSL before 3.5 has the functions but not the algorithm. */
function hasKem(module: object): module is NodeKem {
  const [major = 0, minor = 0] = process.versions.openssl.split('.').map(Number);
  return 'encapsulate' in module && major * 100 + minor >= 305;
}

function fromNode(node: NodeKem): MlKem {
  return {
    generate() {
      const { publicKey, privateKey } = node.generateKeyPairSync('ml-kem-768');
      return {
        share: publicKey.export({ type: 'spki', format: 'der' }).subarray(SPKI_HEAD.length),
        decapsulate: (ciphertext) => node.decapsulate(privateKey, ciphertext),
      };
    },
    encapsulate(share) {
      const key = crypto.createPublicKey({
        key: Buffer.concat([SPKI_HEAD, share]),
        type: 'spki',
        format: 'der',
      });
      const { ciphertext, sharedKey } = node.encapsulate(key);
      return { share: ciphertext, secret: sharedKey };
    },
  };
}

export async function loadMlKem(): Promise<MlKem> {
  const module: object = crypto;
  if (hasKem(module)) return fromNode(module);
  const { ml_kem768: kem } = await import('@noble/post-quantum/ml-kem.js');
  return {
    generate() {
      const { publicKey, secretKey } = kem.keygen();
      return { share: publicKey, decapsulate: (ciphertext) => kem.decapsulate(ciphertext, secretKey) };
    },
    encapsulate(share) {
      const { cipherText, sharedSecret } = kem.encapsulate(share);
      return { share: cipherText, secret: sharedSecret };
    },
  };
}
