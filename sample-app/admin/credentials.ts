import { randomBytes } from 'node:crypto';
import { Injectable, Module } from '@nestjs/common';

@Injectable()
export class Credentials {
  readonly user = 'admin';
  readonly generated = !process.env.ADMIN_PASSWORD;
  readonly password = process.env.ADMIN_PASSWORD || randomBytes(16).toString('hex');
}

@Module({ providers: [Credentials], exports: [Credentials] })
export class CredentialsModule {}
