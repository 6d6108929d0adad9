import {
  Controller,
  Delete,
  Get,
  Header,
  HttpStatus,
  Inject,
  Req,
  Res,
  type Type,
  UseGuards,
  VERSION_NEUTRAL,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { uniqueId } from '../../util/unique-id.js';
import type { AdminSettings } from './admin-options.js';
import { CacheAdmin } from './cache-admin.js';
import { dashboard } from './dashboard/index.js';
import { type AdminRequest, AdminTarget } from './target.js';

const figures = 'this process only';
const NoStore = Header('Cache-Control', 'no-store');

/**
 * Paths and guards are metadata of a class, so each registration needs its own. The handlers answer
 * by themselves, so that no global interceptor can wrap or serialize what the dashboard relies on.
 */
export function adminController({ path, guards }: AdminSettings): Type {
  // A browser sends no version header.
  @Controller({ version: VERSION_NEUTRAL })
  @UseGuards(...guards)
  class CachingAdminController {
    /** The dashboard tells by this that the app has restarted. */
    private readonly processId = uniqueId();

    constructor(
      @Inject(CacheAdmin) private readonly admin: CacheAdmin,
      @Inject(HttpAdapterHost) private readonly host: HttpAdapterHost,
    ) {}

    @Get(`${path}-dashboard`)
    @NoStore
    dashboard(@Res() response: unknown): Promise<void> {
      const { html, headers } = dashboard();
      return this.send(response, html, { 'Content-Type': 'text/html; charset=utf-8', ...headers });
    }

    @Get(path)
    @NoStore
    list(@Res() response: unknown): Promise<void> {
      return this.sendJson(
        response,
        { figures, caches: this.admin.reports() },
        { 'Caching-Process': this.processId },
      );
    }

    @Get(`${path}/:name`)
    @NoStore
    show(@Req() request: AdminRequest, @Res() response: unknown): Promise<void> {
      const [report] = this.admin.reports([new AdminTarget(request).get('name')]);
      return this.sendJson(response, { figures, ...report });
    }

    @Delete(path)
    @NoStore
    async clearAll(@Req() request: AdminRequest, @Res() response: unknown): Promise<void> {
      new AdminTarget(request).only();
      await this.admin.clear();
      await this.send(response);
    }

    @Delete(`${path}/:name`)
    @NoStore
    async clear(@Req() request: AdminRequest, @Res() response: unknown): Promise<void> {
      await this.admin.clear([new AdminTarget(request).only('name').get('name')]);
      await this.send(response);
    }

    @Delete(`${path}/:name/entries/:key`)
    @NoStore
    async evict(@Req() request: AdminRequest, @Res() response: unknown): Promise<void> {
      const target = new AdminTarget(request).only('name', 'key', 'partition');
      await this.admin.evict(target.get('name'), target.get('key'), target.partition());
      await this.send(response);
    }

    @Delete(`${path}/:name/tags/:tag`)
    @NoStore
    async evictTag(@Req() request: AdminRequest, @Res() response: unknown): Promise<void> {
      const target = new AdminTarget(request).only('name', 'tag', 'partition');
      await this.admin.evictTag(target.get('name'), target.get('tag'), target.partition());
      await this.send(response);
    }

    @Delete(`${path}-names/:name`)
    @NoStore
    async invalidate(@Req() request: AdminRequest, @Res() response: unknown): Promise<void> {
      await this.admin.invalidate(new AdminTarget(request).only('name').get('name'));
      await this.send(response);
    }

    private sendJson(response: unknown, body: object, headers = {}): Promise<void> {
      return this.send(response, JSON.stringify(body), {
        ...headers,
        'Content-Type': 'application/json; charset=utf-8',
        'X-Content-Type-Options': 'nosniff',
      });
    }

    private async send(
      response: unknown,
      body?: string,
      headers: Record<string, string> = {},
    ): Promise<void> {
      const http = this.host.httpAdapter;
      for (const [name, value] of Object.entries(headers)) http.setHeader(response, name, value);
      // Fastify answers a second time if a handler resolves before its reply has been sent.
      await http.reply(response, body, body === undefined ? HttpStatus.NO_CONTENT : HttpStatus.OK);
    }
  }
  return CachingAdminController;
}
