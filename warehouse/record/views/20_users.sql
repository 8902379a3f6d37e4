create view users as
select billed.*
from history.current_users as billed
join runs using (period, revision)
qualify row_number() over (partition by user_id order by runs.published_at desc) = 1;
