import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import type { Codec } from 'nestjs-caching';

const LAYOUT = Buffer.from('E');
const GCM = { authTagLength: 16 };

/** `key` has 32 bytes. What is stored: the layout (1 byte), a nonce (12), the tag (16), the value. */
export function encrypted(key: Buffer) {
  return (builtIn: Codec): Codec => ({
    encode(value) {
      const nonce = randomBytes(12);
      const cipher = createCipheriv('aes-256-gcm', key, nonce, GCM).setAAD(LAYOUT);
      const body = Buffer.concat([cipher.update(builtIn.encode(value)), cipher.final()]);
      return Buffer.concat([LAYOUT, nonce, cipher.getAuthTag(), body]);
    },
    decode(bytes) {
      const decipher = createDecipheriv('aes-256-gcm', key, bytes.subarray(1, 13), GCM);
      decipher.setAAD(bytes.subarray(0, 1)).setAuthTag(bytes.subarray(13, 29));
      return builtIn.decode(Buffer.concat([decipher.update(bytes.subarray(29)), decipher.final()]));
    },
  });
}
