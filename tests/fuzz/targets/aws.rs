//! Reads the input's lines as a request's target, its Authorization header and its body. Whatever
//! else the request says, a name that is added to it must count, or the call must be left unnamed.

use bursar_daemon::proxy_parsers::{Request, aws_operations, aws_scope};

use super::FuzzTarget;

pub struct Target;

impl FuzzTarget for Target {
    fn new() -> Self {
        Self
    }

    fn run(&mut self, input: &[u8]) -> usize {
        let mut lines = input.splitn(3, |byte| *byte == b'\n');
        let [target, authorization, body] = [(); 3].map(|()| lines.next().unwrap_or_default());
        let Ok(request) = Request::post(target).header("authorization", authorization).body(())
        else {
            return 0;
        };
        let head = request.into_parts().0;
        let Some(call) = aws_scope(&head) else { return 0 };
        // These two become part of a host's name.
        assert!(!format!("{}{}", call.service, call.region).contains(['.', '/', '@', ':', '#']));
        aws_operations(&call.service, &head, Some("a.s3.amazonaws.com"), head.uri.path(), body);
        let names = aws_operations(
            "iam",
            &head,
            None,
            head.uri.path(),
            &[body, b"&Action=CreateAccessKey"].concat(),
        );
        assert!(names.is_empty() || names.iter().any(|name| name == "CreateAccessKey"));
        1
    }
}
