import { IsInt, IsString, Length, Max, Min } from 'class-validator';

export class CreatePostDto {
  @IsString()
  @Length(1, 100)
  title!: string;

  @IsInt()
  @Min(1)
  @Max(2 ** 31 - 1)
  authorId!: number;
}
