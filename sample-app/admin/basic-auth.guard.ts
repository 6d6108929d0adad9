import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  type CanActivate,
  type ExecutionContext,
  Injectable,
  UnauthorizedException,
} from '@nestjs/common';
import { Credentials } from './credentials.js';

/** Gives both sides one length, which `timingSafeEqual` needs. */
const digest = (data: string | Buffer): Buffer => createHash('sha256').update(data).digest();

/** HTTP Basic, because a browser asks for it by itself and then sends it with the page's requests. */
@Injectable()
export class BasicAuthGuard implements CanActivate {
  constructor(private readonly credentials: Credentials) {}

  canActivate(context: ExecutionContext): boolean {
    const http = context.switchToHttp();
    const { authorization = '' } = http.getRequest<IncomingMessage>().headers;
    const given = Buffer.from(/^Basic +(\S+)$/i.exec(authorization)?.[1] ?? '', 'base64');
    const { user, password } = this.credentials;
    if (timingSafeEqual(digest(given), digest(`${user}:${password}`))) return true;

    http
      .getResponse<ServerResponse>()
      .setHeader('WWW-Authenticate', 'Basic realm="caches", charset="UTF-8"');
    throw new UnauthorizedException();
  }
}
