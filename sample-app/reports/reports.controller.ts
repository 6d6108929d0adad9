import { Controller, Get } from '@nestjs/common';
import { Cacheable } from 'nestjs-caching';
import { ReportsService, type Summary } from './reports.service.js';

@Controller('reports')
export class ReportsController {
  constructor(private readonly reports: ReportsService) {}

  /** Cached on the handler, so the response has a `Cache-Status`. It goes with any write to `users`. */
  @Get('summary')
  @Cacheable('reports')
  summary(): Promise<Summary> {
    return this.reports.summarize();
  }
}
